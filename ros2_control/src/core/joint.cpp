#include "joint.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "rc_handover.h"
#include "rc_loop.h"

namespace repetitive_control {
namespace {

// The text without what only the protections read. Names are in brackets, so none is taken for a keyword.
std::string controller_words(const std::string &text)
{
    std::istringstream words(text);
    std::string kept;
    bool in_protection = false;
    for (std::string word; words >> word && word != "checksum";) {
        in_protection = word == "protection" || (in_protection && word != "part" && word != "phasing");
        if (word == "setpoint" || word == "safe_offset")
            words >> word;
        else if (!in_protection)
            kept += word + ' ';
    }
    return kept;
}

// As far as a network shows what it was designed for. An interface with a name of its own may be anything.
void check_interfaces(const rc_protection &protection, const Setup &setup)
{
    const auto is_no_position = [](const std::string &name) { return name == "velocity" || name == "effort"; };
    if (protection.hold_gain != 0 && is_no_position(setup.command_interface()))
        throw Refusal("the network commands a position, but command_interface is " + setup.command_interface());
    if (protection.angular && is_no_position(setup.state_interface))
        throw Refusal("the network measures a position, but state_interface is " + setup.state_interface);
    if (protection.may_stall && (setup.state_interface == "position" || setup.state_interface == "effort"))
        throw Refusal("the network measures a velocity, but state_interface is " + setup.state_interface);
}

// As rc_phasing names a joint.
int32_t joint_label(const std::string &name)
{
    uint32_t crc = ~0u;
    for (const unsigned char byte : name) {
        crc ^= byte;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return static_cast<int32_t>(~crc >> 1);
}

size_t find_angle(const rc_phasing &phasing, const Setup &setup, const std::string &own)
{
    const std::vector<std::string> states = setup.states();
    std::string read;
    for (size_t i = 0; i < states.size(); i++) {
        const std::string joint = states[i].substr(0, states[i].rfind('/'));
        if (states[i] != joint + "/position")
            continue;
        if (phasing.joint ? phasing.joint == joint_label(joint) : joint == own)
            return i;
        read += (read.empty() ? "" : ", ") + joint;
    }
    throw Refusal("the network follows the angle of " + (phasing.joint ? "another joint, its phase.joint" : own) +
                  ", but the plugin reads " + (read.empty() ? "no position" : "only the position of " + read) +
                  ". Add that joint to angle_joints");
}

bool has_baseline(const rc_plan &plan)
{
    return plan.outline->feedback >= 0 && plan.network->signals[plan.outline->feedback].term_count;
}

const rc_outline *outline_of(const void *designs, int32_t place)
{
    return (*static_cast<const Designs *>(designs))[place]->runtime.plan.outline;
}

} // namespace

std::vector<std::string> Setup::states() const
{
    std::vector<std::string> names;
    for (const std::string &joint : joints)
        names.push_back(joint + "/" + state_interface);
    for (const std::string &joint : angle_joints)
        if (!std::count(names.begin(), names.end(), joint + "/position"))
            names.push_back(joint + "/position");
    return names;
}

Joint::Joint(const std::string &text, const Setup &setup, const std::string &name)
    : network_(text, RC_CONTROLLER, setup.update_rate), controller_words_(controller_words(text))
{
    const bool positions = setup.state_interface == "position" && setup.command_interface() == "position";
    if (const char *fault = rc_joint_check(&runtime, &network_.program(), positions))
        throw Refusal(std::string("the network cannot run: ") + fault);
    check_interfaces(runtime.program.protection, setup);
    if (runtime.program.phasing.source == RC_ANGLE)
        angle_state_ = find_angle(runtime.program.phasing, setup, name);
    storage_.resize(rc_joint_size(&runtime) / sizeof(double) + 1);
    rc_joint_init(&runtime, storage_.data());
}

std::string Joint::freeze_refusal() const
{
    if (is_of_version_1())
        return "a network of version 1 cannot be frozen. Export it again";
    if (!runtime.program.protection.freezable)
        return "the design cannot be frozen: its baseline alone is not certified stable, or its period is too long "
               "to keep";
    return "";
}

std::string Joint::difference_from(const Joint &other) const
{
    const auto differ = [](double a, double b) { return a != b && !(std::isnan(a) && std::isnan(b)); };
    const rc_plan &own = runtime.plan, &others = other.runtime.plan;
    const rc_signal &limits = own.network->signals[own.outline->output];
    const rc_signal &other_limits = others.network->signals[others.outline->output];
    if (differ(runtime.program.protection.setpoint, other.runtime.program.protection.setpoint))
        return "setpoint";
    if (differ(limits.low, other_limits.low) || differ(limits.high, other_limits.high))
        return "command_limits";
    return has_baseline(own) != has_baseline(others) ? "baseline" : "";
}

std::vector<int32_t> match(const Joint &next, const Joint &old)
{
    std::vector<int32_t> sources(next.runtime.program.network.signal_count);
    rc_match(&next.runtime.plan, &old.runtime.plan, sources.data());
    return sources;
}

Designs load_designs(const std::vector<std::string> &texts, const Setup &setup)
{
    const size_t count = setup.joints.size();
    if (texts.size() != 1 && texts.size() != count)
        throw Refusal("there are " + std::to_string(texts.size()) + " networks for " + std::to_string(count) +
                      " joints; give one for each joint, or one for all");
    Designs designs;
    for (size_t i = 0; i < count; i++) {
        try {
            designs.push_back(std::make_shared<Joint>(texts[texts.size() == 1 ? 0 : i], setup, setup.joints[i]));
        } catch (const Refusal &refusal) {
            throw Refusal(setup.joints[i] + ": " + refusal.what());
        }
    }
    if (const char *fault = rc_check_coupling(outline_of, &designs, static_cast<int32_t>(count)))
        throw Refusal(fault);
    return designs;
}

} // namespace repetitive_control
