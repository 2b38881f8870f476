// The runtime's clock, fed with the periods that the controller manager measures.
#pragma once

#include <cstdint>

#include "rc_clock.h"

namespace repetitive_control {

inline constexpr int default_max_missed_cycles = 1024;

// The periods are summed, because they come from a steady clock and the manager's time of day can jump.
class Cycles {
public:
    // A steady clock has no wild stamps, so one that is too far off is a gap.
    Cycles(double rate, int max_missed) { rc_clock_init(&clock, rate, max_missed + longest_cycle, 1); }

    // Both are in nanoseconds.
    int64_t stamp_after(int64_t period) { return static_cast<int64_t>(sum_ += static_cast<uint64_t>(period)); }

    rc_clock clock{};

private:
    static constexpr double longest_cycle = 1.7; // that rc_clock counts as one

    uint64_t sum_ = 0;
};

} // namespace repetitive_control
