// The joints of one controller, and how new designs reach the thread that steps them.
#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "axis.hpp"
#include "cycle_clock.hpp"

namespace repetitive_control {

using Designs = std::vector<Design>; // one for each joint

// From one text for each joint, or one for all. Throws a Refusal unless all are good.
std::unique_ptr<Designs> load_designs(const std::vector<std::string> &texts, const std::vector<std::string> &joints,
                                      double update_rate);

// One thread calls `offer`. Another may call the rest, none of which allocates, frees or locks.
class ControlLoop {
public:
    ControlLoop(std::unique_ptr<Designs> designs, double update_rate, int max_missed = default_max_missed_cycles);

    // Replaces an offer that has not been taken yet.
    void offer(std::unique_ptr<Designs> designs);

    // Starts afresh, with the newest designs.
    void restart();
    // `period` is the time in seconds since the last cycle. The arrays have an entry for each joint.
    void update(double period, const double *measurements, const double *references);
    const Axis &axis(size_t joint) const { return axes_[joint]; }

private:
    void take_offer();

    std::deque<std::unique_ptr<Designs>> owned_; // oldest first; only `offer` touches it
    std::atomic<Designs *> offered_{nullptr};
    static_assert(std::atomic<Designs *>::is_always_lock_free);
    Designs *taken_;
    std::vector<Axis> axes_;
    CycleClock clock_;
};

} // namespace repetitive_control
