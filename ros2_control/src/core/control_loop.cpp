#include "control_loop.hpp"

#include <algorithm>
#include <cmath>

namespace repetitive_control {

ControlLoop::ControlLoop(const Setup &setup, Designs designs)
    : setup_(setup), received_(designs.size()), reports_(Report{std::vector<JointReport>(designs.size())}),
      cycles_(setup.update_rate, setup.max_missed_cycles), commands_(designs.size(), NAN)
{
    Orders &first = *owned_.emplace_back(std::make_unique<Orders>(Orders{std::move(designs)}));
    for (const auto &joint : first.designs) {
        first.successions.push_back({joint, {}});
        axes_.push_back(&joint->runtime.axis);
    }
    obeyed_ = &first;
    rc_loop_init(&loop_, axes_.data(), static_cast<int32_t>(axes_.size()), 0);
    publish_report();
}

// The other threads

void ControlLoop::check_freezing(const Designs &designs) const
{
    for (size_t i = 0; i < designs.size(); i++)
        if (const std::string refusal = designs[i]->freeze_refusal(); !refusal.empty())
            throw Refusal("freeze: " + setup_.joints[i] + ": " + refusal);
}

ControlLoop::Orders ControlLoop::latest() const
{
    const Orders &last = *owned_.back();
    return {last.designs, last.frozen, last.resets, last.probe, last.burst};
}

ControlLoop::Orders ControlLoop::latest_outside_trial() const
{
    if (owned_.back()->probe)
        throw Refusal("autotune is running. Wait for it, or cancel it");
    return latest();
}

void ControlLoop::check(const Designs &designs)
{
    const std::lock_guard lock(outside_);
    if (latest_outside_trial().frozen)
        check_freezing(designs);
}

void ControlLoop::offer(Designs designs)
{
    const std::lock_guard lock(outside_);
    Orders orders = latest_outside_trial();
    orders.designs = std::move(designs);
    post(std::move(orders));
}

void ControlLoop::freeze(bool frozen)
{
    const std::lock_guard lock(outside_);
    Orders orders = latest_outside_trial();
    orders.frozen = frozen;
    post(std::move(orders));
}

void ControlLoop::reset()
{
    const std::lock_guard lock(outside_);
    Orders orders = latest_outside_trial();
    orders.resets++;
    post(std::move(orders));
}

void ControlLoop::post(Orders orders)
{
    if (orders.designs.size() != setup_.joints.size())
        throw Refusal("the new designs are for another number of joints");
    if (orders.frozen)
        check_freezing(orders.designs);
    orders.number = owned_.back()->number + 1;
    if (posted_.exchange(nullptr))
        owned_.pop_back();
    // The cycle may still be going over from the last but one that it took.
    while (owned_.size() > 2)
        owned_.pop_front();
    const Orders &before = *owned_.back();
    (before.aside && orders.designs == before.aside->designs ? plan_way_back : plan_successions)(orders, before);
    posted_ = owned_.emplace_back(std::make_unique<Orders>(std::move(orders))).get();
    if (!active_) {
        take_orders();
        publish_report();
    }
}

void ControlLoop::plan_successions(Orders &orders, const Orders &before)
{
    const bool sets_aside = orders.probe && !before.aside && orders.designs != before.designs;
    for (size_t i = 0; i < orders.designs.size(); i++) {
        const Joint &next = *orders.designs[i], &old = *before.designs[i];
        if (!sets_aside && next.has_controller_of(old))
            orders.successions.push_back({before.successions[i].keeper, {}});
        else
            orders.successions.push_back({orders.designs[i], match(next, old)});
    }
    orders.aside = orders.probe ? before.aside : nullptr;
    if (sets_aside)
        orders.aside = aside_of(before, orders.designs);
}

void ControlLoop::refer(size_t joint, double reference)
{
    if (std::isfinite(reference))
        received_[joint] = reference;
}

void ControlLoop::tell_frequency(double frequency)
{
    if (!std::isnan(frequency))
        frequency_ = frequency;
}

void ControlLoop::expect_cycle(int64_t stamp, const std::string &program)
{
    const std::lock_guard lock(outside_);
    starts_.draft() = {++starts_expected_, stamp, rc_program_label(program.data(), program.size())};
    starts_.publish();
}

Report ControlLoop::report()
{
    const std::lock_guard lock(outside_);
    Report report = reports_.read();
    report.obeyed = report.orders == owned_.back()->number;
    return report;
}

void ControlLoop::start(double *chained)
{
    const std::lock_guard lock(outside_);
    active_ = true;
    chained_ = chained;
    waited_ = 0;
    frequency_ = NAN;
    starts_taken_ = starts_expected_;
    rc_loop_stop(&loop_);
    rc_clock_restart(&cycles_.clock);
    forget_references();
    std::fill(commands_.begin(), commands_.end(), NAN);
    publish_report();
}

void ControlLoop::stop()
{
    const std::lock_guard lock(outside_);
    active_ = false;
    // A fault stands, so that the diagnostics go on saying why the manager has deactivated the controller.
    if (!failed())
        note(rc_loop_stop(&loop_));
    forget_references();
    chained_ = nullptr;
    take_orders();
    if (obeyed_->probe) // it may have joined only now
        obeyed_->probe->runtime.interrupted = 1;
    publish_report();
}

// The cycle

void ControlLoop::take_orders()
{
    const Orders *orders = posted_.exchange(nullptr);
    if (!orders)
        return;
    // The new design may be one that cannot be frozen, and so may the old one.
    for (size_t i = 0; obeyed_->frozen && !orders->frozen && i < axes_.size(); i++)
        rc_axis_freeze(axes_[i], 0);
    if (!orders->detour.empty())
        go_back(*orders);
    else if (orders->designs != obeyed_->designs)
        swap_in(*orders);
    follow_probe(*orders);
    for (size_t i = 0; !obeyed_->frozen && orders->frozen && i < axes_.size(); i++)
        rc_axis_freeze(axes_[i], 1);
    if (orders->resets != obeyed_->resets)
        rc_loop_reset(&loop_);
    obeyed_ = orders;
}

void ControlLoop::swap_in(const Orders &orders)
{
    const bool sets_aside = orders.aside && !obeyed_->aside && orders.aside->can_wait && loop_.running;
    if (sets_aside) {
        Probe &probe = *orders.probe;
        std::copy(axes_.begin(), axes_.end(), probe.reserve_axes.begin());
        probe.reserve = loop_;
        probe.reserve.axes = probe.reserve_axes.data();
        probe.reserve.onlooker = nullptr;
    }
    for (size_t i = 0; i < axes_.size(); i++) {
        const auto &[keeper, sources] = orders.successions[i];
        rc_axis *next = &orders.designs[i]->runtime.axis, *old = axes_[i];
        next->controller = &keeper->runtime.controller;
        (sets_aside ? rc_axis_set_aside : rc_axis_take_over)(next, old, sources.empty() ? nullptr : sources.data());
        if (!sources.empty() && !sets_aside)
            rc_axis_freeze(next, next->frozen);
        if (next->protection->setpoint != old->protection->setpoint)
            rc_axis_refer(next, next->protection->setpoint);
        axes_[i] = next;
    }
    rc_loop_retuned(&loop_);
}

bool ControlLoop::update(int64_t period, const double *states, int64_t now)
{
    if (std::none_of(axes_.begin(), axes_.end(), [](const rc_axis *axis) { return axis->phase; }))
        take_orders();
    for (size_t i = 0; i < axes_.size(); i++)
        rc_axis_refer(axes_[i], chained_ ? chained_[i] : received_[i].exchange(NAN));
    if (obeyed_->probe)
        obeyed_->probe->before_steps();
    if (rc_loop_arrive(&loop_, &cycles_.clock, cycles_.stamp_after(period), 1)) {
        // Only now, or the first of the missed cycles would take it.
        give_phase(states, now);
        note(step(states));
    }
    publish_report();
    return !failed();
}

// In samples. NaN unless the start is new, and due.
double ControlLoop::take_lateness(const CycleStart &start, int64_t now)
{
    constexpr double another_clock = 10; // s: a stamp that is so far off is not on the manager's
    if (start.count == starts_taken_)
        return NAN;
    const double seconds = start.stamp ? static_cast<double>(now - start.stamp) * 1e-9 : 0;
    const double late = std::abs(seconds) < another_clock ? seconds * setup_.update_rate : 0;
    if (late <= -0.01)
        return NAN;
    starts_taken_ = start.count;
    return late;
}

void ControlLoop::give_phase(const double *states, int64_t now)
{
    const CycleStart &start = starts_.read();
    const double late = take_lateness(start, now), frequency = frequency_.exchange(NAN);
    const auto give = [&](const std::vector<rc_axis *> &axes, const Designs &designs) {
        for (size_t i = 0; i < axes.size(); i++) {
            rc_follower *follower = axes[i]->controller->follower;
            if (!follower)
                continue;
            const std::optional<size_t> angle = designs[i]->angle_state();
            follower->angle = angle ? states[*angle] : NAN;
            follower->frequency = frequency;
            follower->late = late;
            follower->program = std::isnan(late) ? 0 : start.program;
        }
    };
    give(axes_, obeyed_->designs);
    Probe *probe = obeyed_->probe.get();
    if (!probe)
        return;
    if (probe->reserve.axes)
        give(probe->reserve_axes, obeyed_->aside->designs);
    rc_probe_tell(&probe->runtime, frequency, late);
    for (size_t i = 0; i < axes_.size(); i++) {
        const double angle = probe->angle_states[i] ? states[*probe->angle_states[i]] : NAN;
        axes_[i]->angle = std::abs(angle) < 1e12 ? angle : NAN;
    }
}

rc_outcome ControlLoop::step(const double *measurements)
{
    const bool was_running = loop_.running;
    const int32_t fault_before = loop_.fault;
    const rc_outcome outcome = rc_loop_step(&loop_, measurements);
    // The runtime would wait for ever, and the joints would stay claimed by a controller that does nothing.
    const rc_axis &culprit = *axes_[loop_.culprit];
    waited_ = loop_.fault == RC_UNMEASURED ? waited_ + 1 : 0;
    if (waited_ > int64_t{culprit.protection->timeout} * culprit.controller->plan.outline->steps_per_sample)
        rc_loop_fail(&loop_, RC_SILENT, loop_.culprit);
    if (failed() && loop_.fault != fault_before) {
        const rc_signal &limits = *rc_output(culprit.controller);
        fault_ = {fault_.count + 1, rc_status_of(&loop_, loop_.culprit), static_cast<size_t>(loop_.culprit),
                  was_running, culprit.position, limits.low, limits.high};
    }
    return outcome;
}

void ControlLoop::note(rc_outcome outcome)
{
    for (size_t i = 0; i < axes_.size(); i++)
        commands_[i] = outcome == RC_RESTS ? NAN : axes_[i]->command;
    if (outcome == RC_STOPS)
        forget_references();
}

void ControlLoop::forget_references()
{
    for (auto &reference : received_)
        reference = NAN;
    if (chained_)
        std::fill_n(chained_, axes_.size(), NAN);
}

void ControlLoop::publish_report()
{
    Report &report = reports_.draft();
    for (size_t i = 0; i < axes_.size(); i++) {
        const rc_axis &axis = *axes_[i];
        report.joints[i] = {rc_status_of(&loop_, static_cast<int32_t>(i)), axis.counts, axis.guard.level,
                            axis.guard.uncorrected, axis.protection->guarded != 0};
    }
    report.orders = obeyed_->number;
    report.active = active_;
    report.running = loop_.running;
    report.failed = failed();
    report.fault = fault_;
    report.clock = cycles_.clock;
    // Whoever sees the report finds its samples recorded, and whoever sees an interruption finds its cause.
    if (obeyed_->probe)
        obeyed_->probe->show_rows();
    reports_.publish();
    if (obeyed_->probe)
        obeyed_->probe->show_interruption();
}

} // namespace repetitive_control
