#include "diagnosis.hpp"

#include <cmath>
#include <cstdio>

namespace repetitive_control {
namespace {

constexpr double interval = 1.0;  // s
constexpr double too_often = 0.1; // of the samples

std::string number(double value, const char *format = "%.6g")
{
    char text[32];
    std::snprintf(text, sizeof text, format, value);
    return std::isnan(value) ? "nan" : text;
}

std::string state_of(const std::string &message) { return message.substr(0, message.find(':')); }

std::string text_of(rc_status status, const FaultReport &fault)
{
    if (status == RC_IS_SILENT && !fault.commanded)
        return "stale sensor: no measurement within sensor_timeout of the activation, so no command was sent";
    return rc_status_text(status);
}

} // namespace

Diagnosis::Findings Diagnosis::examine(const Report &report, double seconds, const std::optional<std::string> &autotune)
{
    Findings found{{of_loop(report, autotune)}, {}};
    std::vector<std::string> states{state_of(found.statuses[0].message), autotune.value_or("")};
    for (size_t i = 0; i < before_.size(); i++) {
        found.statuses.push_back(of_joint(report, i));
        states.push_back(rc_status_text(report.joints[i].status));
    }
    const bool new_fault = report.fault.count != faults_;
    if (states == states_ && !new_fault && seconds - sent_ < interval)
        return {};

    if (new_fault)
        found.errors.push_back(cause(report.fault));
    decltype(alarms_) alarms;
    // While there is a fault, it is the one error of the loop and of its joints.
    for (size_t place = new_fault; !report.failed && place < found.statuses.size(); place++) {
        const Status &status = found.statuses[place];
        if (status.level == RC_ERROR && !alarms_.count(*alarms.emplace(place, state_of(status.message)).first))
            found.errors.push_back(status.message);
    }
    for (size_t i = 0; i < before_.size(); i++)
        before_[i] = report.joints[i].counts;
    faults_ = report.fault.count;
    sent_ = seconds;
    states_ = std::move(states);
    alarms_ = std::move(alarms);
    return found;
}

std::string Diagnosis::cause(const FaultReport &fault) const
{
    std::string text = text_of(fault.status, fault), detail = ": " + setup_.joints[fault.joint];
    if (fault.status == RC_IS_OUT_OF_LIMITS)
        detail += ": it is at " + number(fault.position) + ", and they are [" + number(fault.low) + ", " +
                  number(fault.high) + "]";
    return text.insert(text.find(':'), detail);
}

Status Diagnosis::of_loop(const Report &report, const std::optional<std::string> &autotune) const
{
    const std::string state = report.active ? "active" : "inactive";
    const double measured = rc_clock_pace(&report.clock) * setup_.update_rate;
    Status status{"loop", RC_OK, state, {{"state", state}}};
    if (report.active) {
        status.values.emplace_back("update rate (Hz)", number(setup_.update_rate));
        status.values.emplace_back("measured rate (Hz)", number(measured));
    }
    if (autotune)
        status.values.emplace_back("autotune", *autotune);
    if (report.failed || report.fault.count != faults_) {
        status.level = RC_ERROR;
        status.message = cause(report.fault);
    } else if (report.running && rc_clock_is_off(&report.clock)) {
        status.level = RC_ERROR;
        status.message = "wrong rate: the cycles come at " + number(measured, "%.4g") + " Hz, but the update rate is " +
                         number(setup_.update_rate) + " Hz";
    } else if (report.active && !report.running) {
        status.level = rc_status_level(RC_IS_WAITING);
        status.message = rc_status_text(RC_IS_WAITING);
    } else if (autotune) {
        status.message = "autotune: " + *autotune;
    }
    return status;
}

Status Diagnosis::of_joint(const Report &report, size_t joint) const
{
    const JointReport &own = report.joints[joint];
    const rc_counts &now = own.counts, &before = before_[joint];
    const double samples = now.samples > before.samples ? now.samples - before.samples : double{NAN};
    const double saturated = (now.saturated - before.saturated) / samples, lost = (now.lost - before.lost) / samples;
    Status status{setup_.joints[joint], rc_status_level(own.status), text_of(own.status, report.fault), {}};
    if (!report.active && !report.failed)
        status = {status.part, RC_OK, "inactive", {}};
    // The state is among the values too, since a warning takes its place in the message.
    status.values = {{"state", state_of(status.message)},
                     {"guard", own.guarded ? "on" : "off"},
                     {"error RMS", number(std::sqrt((now.squared_error - before.squared_error) / samples))},
                     {"ripple RMS", number(own.level)},
                     {"uncorrected ripple RMS", number(own.uncorrected)},
                     {"rejection", number(own.uncorrected > 0 ? 1 - own.level / own.uncorrected : NAN)},
                     {"saturation", number(saturated)},
                     {"samples", std::to_string(now.samples)},
                     {"lost samples", std::to_string(now.lost)},
                     {"wild jumps", std::to_string(now.disbelieved)}};
    if (report.running && status.level == RC_ERROR) {
        status.message.insert(status.message.find(':'), " on " + status.part);
    } else if (report.running && saturated > too_often) {
        status.level = RC_WARN;
        status.message = "the command is at a limit " + number(100 * saturated, "%.0f") + "% of the time";
    } else if (report.running && lost > too_often) {
        status.level = RC_WARN;
        status.message = number(100 * lost, "%.0f") + "% of the samples are lost";
    }
    return status;
}

} // namespace repetitive_control
