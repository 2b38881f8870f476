#include "trial.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <utility>

namespace repetitive_control {
namespace {

constexpr size_t most_sent = 1 << 14, most_kept = 1 << 23, longest_burst = 1 << 24; // values
constexpr double fewest_rows = 1 << 14;

} // namespace

void Trial::begin(const std::string &client, const Texts &angles, double patience, double now)
{
    const std::lock_guard lock(mutex_);
    const Setup &setup = loop_->setup();
    if (running_)
        throw Refusal("autotune is already running");
    if (client.empty() || angles.size() != setup.joints.size() || !(patience > 0 && patience <= 3600))
        throw Refusal("autotune takes a client's name, an angle for each joint, and a patience of up to 3600 s");
    const Texts states = setup.states();
    std::vector<std::optional<size_t>> places;
    for (const std::string &joint : angles) {
        const size_t place = std::find(states.begin(), states.end(), joint + "/position") - states.begin();
        places.push_back(place < states.size() ? std::optional(place) : std::nullopt);
    }
    // Room to outlast the patience, since the old correction is kept in phase only while the record goes on.
    const double rows = std::max(2 * (patience + 1) * setup.update_rate, fewest_rows);
    const double most_rows = static_cast<double>(most_kept) / rc_row_width(static_cast<int32_t>(angles.size()));
    auto probe = std::make_shared<Probe>(places, static_cast<size_t>(std::min(rows, most_rows)));
    loop_->begin_trial(probe);
    probe_ = probe;
    running_ = true;
    client_ = client;
    patience_ = patience;
    heard_ = now;
    failure_ = "";
    progress_ = "starting";
    draft_ = {};
    networks_ = {};
}

Trial::News Trial::read(const std::string &client, int64_t first_row, double now)
{
    const std::lock_guard lock(mutex_);
    require_client(client);
    if (!probe_->holds(first_row))
        throw Refusal("row " + std::to_string(first_row) + " is not in the record");
    notice_interruption();
    heard_ = now;
    const Report report = loop_->report();
    const int64_t recorded = probe_->recorded();
    News news{probe_->read(first_row, recorded, most_sent), recorded, report.obeyed, failure_, {}};
    for (size_t i = 0; i < report.joints.size(); i++)
        if (report.joints[i].status == RC_IS_ROLLED_BACK || report.joints[i].status == RC_IS_WITHDRAWN)
            news.tripped.push_back(loop_->setup().joints[i]);
    return news;
}

void Trial::add_to_burst(const std::string &client, const std::vector<double> &piece)
{
    const std::lock_guard lock(mutex_);
    require_running(client);
    if (!std::all_of(piece.begin(), piece.end(), [](double value) { return std::isfinite(value); }))
        throw Refusal("an excitation must be finite");
    if (piece.size() % loop_->setup().joints.size())
        throw Refusal("an excitation must have a value for each joint in each sample");
    if (draft_.size() + piece.size() > longest_burst)
        throw Refusal("an excitation may have " + std::to_string(longest_burst) + " values at most");
    draft_.insert(draft_.end(), piece.begin(), piece.end());
}

void Trial::play(const std::string &client)
{
    const std::lock_guard lock(mutex_);
    require_running(client);
    loop_->play(std::make_shared<const Burst>(std::exchange(draft_, {})));
}

void Trial::apply(const std::string &client, const Texts &networks)
{
    const std::lock_guard lock(mutex_);
    require_running(client);
    loop_->try_out(load_designs(networks, loop_->setup()));
    networks_ = networks;
}

void Trial::describe(const std::string &client, const std::string &progress)
{
    const std::lock_guard lock(mutex_);
    require_running(client);
    progress_ = progress;
}

Trial::Texts Trial::end(const std::string &client, bool keep)
{
    const std::lock_guard lock(mutex_);
    require_client(client);
    if (keep)
        require_running(client);
    if (std::exchange(running_, false))
        loop_->end_trial(keep);
    return keep ? std::exchange(networks_, {}) : Texts{};
}

bool Trial::cancel(const std::string &cause)
{
    const std::lock_guard lock(mutex_);
    const bool was_running = running_;
    give_up(cause);
    return was_running;
}

std::string Trial::tend(double now)
{
    const std::lock_guard lock(mutex_);
    notice_interruption();
    if (running_ && now - heard_ > patience_) {
        std::ostringstream cause;
        cause << "the plugin heard nothing from its client for " << patience_ << " s";
        give_up(cause.str());
    }
    return std::exchange(untold_, "");
}

std::optional<std::string> Trial::progress()
{
    const std::lock_guard lock(mutex_);
    return running_ ? std::optional(progress_) : std::nullopt;
}

void Trial::require_client(const std::string &client) const
{
    if (!probe_ || client != client_)
        throw Refusal("the plugin has no autotune of this client; it has been configured again, or has another");
}

void Trial::require_running(const std::string &client)
{
    require_client(client);
    notice_interruption();
    if (!running_)
        throw Refusal(failure_.empty() ? "autotune has ended" : failure_);
}

void Trial::notice_interruption()
{
    if (!running_ || !probe_->interrupted())
        return;
    const Report report = loop_->report();
    if (probe_->overflowed())
        give_up("the client has not kept up with the record");
    else if (report.failed)
        give_up(loop_->setup().joints[report.fault.joint] + ": " + rc_status_text(report.fault.status));
    else
        give_up("the controller was deactivated, or has missed more than max_missed_cycles");
}

void Trial::give_up(const std::string &cause)
{
    if (!std::exchange(running_, false))
        return;
    loop_->end_trial(false);
    failure_ = untold_ = cause;
}

} // namespace repetitive_control
