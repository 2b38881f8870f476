// Turns the measured periods of a loop into whole steps, so that a network stays in phase with time.
#pragma once

#include <algorithm>
#include <cmath>

namespace repetitive_control {

inline constexpr int default_max_missed_cycles = 1024;

class CycleClock {
public:
    struct Due {
        int steps; // 1 as a rule, more after missed cycles, and 0 if this cycle's step has been taken
        bool gap;  // more cycles were missed than may be made up, and `steps` leaves them out
    };

    CycleClock(double rate, int max_missed) : rate_(rate), max_missed_(max_missed) {}

    // The period of the first cycle reaches back to before the start, so it does not count.
    void restart() { running_ = false; }

    Due advance(double period)
    {
        // A clock that was set back says nothing about the time that has passed.
        if (!running_ || !(period >= 0)) {
            running_ = true;
            late_ = 0;
            return {1, false};
        }
        late_ += period * rate_;
        if (late_ < tolerance)
            return {0, false};
        const double steps = std::max(1.0, std::floor(late_ + tolerance));
        if (steps - 1 > max_missed_) {
            late_ = 0;
            return {1, true};
        }
        late_ -= steps;
        // A thread wakes late but never early. Cycles that seem early show that the first one was late.
        if (steps == 1 && late_ < 0)
            late_ *= 1 - realignment;
        return {static_cast<int>(steps), false};
    }

private:
    static constexpr double tolerance = 0.25; // of a cycle, so one may be 0.75 late and not count as missed
    static constexpr double realignment = 1.0 / 16;

    double rate_;
    int max_missed_;
    double late_ = 0; // in cycles, since the last step was due
    bool running_ = false;
};

} // namespace repetitive_control
