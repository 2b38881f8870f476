// What the loop does for autotune: it sets its designs aside, tries others, and goes back.
#include <algorithm>

#include "control_loop.hpp"

namespace repetitive_control {

// The other threads

void ControlLoop::begin_trial(std::shared_ptr<Probe> probe)
{
    const std::lock_guard lock(outside_);
    Orders orders = latest_outside_trial();
    if (!active_ || !reports_.read().running)
        throw Refusal(active_ ? "the controller is waiting for a measurement" : "the controller is not active");
    // What is set aside is then what has been asked for.
    if (posted_)
        throw Refusal("a change is under way, and waits for the manager's next cycle");
    if (orders.frozen)
        throw Refusal("the learning is frozen");
    for (const auto &joint : orders.designs) {
        if (joint->is_of_version_1())
            throw Refusal("a network of version 1 cannot be set aside. Export it again");
        if (joint->learns() && !joint->runtime.plan.outline->stands_alone)
            throw Refusal("autotune listens with the learning off, and the baseline alone is not stable");
    }
    orders.probe = std::move(probe);
    post(std::move(orders));
}

void ControlLoop::play(std::shared_ptr<const Burst> burst)
{
    const std::lock_guard lock(outside_);
    Orders orders = latest();
    orders.burst = std::move(burst);
    post(std::move(orders));
}

void ControlLoop::try_out(Designs designs)
{
    const std::lock_guard lock(outside_);
    Orders orders = latest();
    // The client has its settings from a file, and with the wrong one the machine would move.
    for (size_t i = 0; i < designs.size(); i++)
        if (const std::string name = designs[i]->difference_from(*orders.designs.at(i)); !name.empty())
            throw Refusal(setup_.joints[i] + ": the settings differ in " + name + " from the design that is running. " +
                          "Give the settings that it was exported from, or send these first");
    orders.designs = std::move(designs);
    post(std::move(orders));
}

void ControlLoop::end_trial(bool keep)
{
    const std::lock_guard lock(outside_);
    Orders orders = latest();
    if (const auto &aside = owned_.back()->aside; aside && !keep)
        orders.designs = aside->designs;
    orders.probe = nullptr;
    orders.burst = nullptr;
    post(std::move(orders));
}

std::shared_ptr<const ControlLoop::Aside> ControlLoop::aside_of(const Orders &before, const Designs &plain)
{
    const auto any = [&](auto holds) { return std::any_of(before.designs.begin(), before.designs.end(), holds); };
    const bool can_wait = any([](const auto &joint) { return joint->learns(); }) &&
                          !any([](const auto &joint) { return !joint->freeze_refusal().empty(); });
    Designs keepers;
    for (const Succession &succession : before.successions)
        keepers.push_back(succession.keeper);
    return std::make_shared<const Aside>(Aside{before.designs, keepers, plain, can_wait});
}

// Only the cycle knows whether the old designs are still in step with the machine, so this is for if they are not.
void ControlLoop::plan_way_back(Orders &orders, const Orders &before)
{
    const Aside &aside = *before.aside;
    for (size_t i = 0; i < orders.designs.size(); i++) {
        const bool is_plain = before.successions[i].keeper == aside.plain[i];
        orders.detour.push_back(is_plain ? std::vector<int32_t>() : match(*aside.plain[i], *before.designs[i]));
        orders.successions.push_back({aside.keepers[i], match(*aside.designs[i], *aside.plain[i])});
    }
}

// The cycle

void ControlLoop::go_back(const Orders &orders)
{
    const Probe &probe = *obeyed_->probe;
    if (probe.reserve.axes && !probe.runtime.interrupted) {
        for (size_t i = 0; i < axes_.size(); i++) {
            rc_axis_bring_back(probe.reserve_axes[i], axes_[i]);
            rc_axis_freeze(axes_[i] = probe.reserve_axes[i], 0);
        }
        return;
    }
    // By way of the baseline, so that nothing that the failed design has learned is kept.
    for (size_t i = 0; i < axes_.size(); i++) {
        if (!orders.detour[i].empty()) {
            rc_axis *plain = &obeyed_->aside->plain[i]->runtime.axis;
            rc_motion_reset(&plain->motion);
            rc_axis_take_over(plain, axes_[i], orders.detour[i].data());
            rc_axis_freeze(axes_[i] = plain, 0);
        }
        rc_motion_reset(&orders.designs[i]->runtime.axis.motion);
    }
    const int32_t fault = loop_.fault;
    swap_in(orders);
    loop_.fault = fault; // the old settings cure nothing
}

void ControlLoop::follow_probe(const Orders &orders)
{
    if (obeyed_->probe && obeyed_->probe != orders.probe)
        rc_probe_leave(&obeyed_->probe->runtime, &loop_);
    if (!orders.probe)
        return;
    Probe &probe = *orders.probe;
    rc_probe_join(&probe.runtime, &loop_, probe.reserve.axes ? &probe.reserve : nullptr);
    if (orders.burst && orders.burst != obeyed_->burst)
        rc_probe_play(&probe.runtime, orders.burst->data(), static_cast<int64_t>(orders.burst->size() / axes_.size()));
}

} // namespace repetitive_control
