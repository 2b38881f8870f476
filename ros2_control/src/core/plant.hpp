// A plant network that keeps up with a loop's cycles.
#pragma once

#include <string>
#include <vector>

#include "cycles.hpp"
#include "network.hpp"

namespace repetitive_control {

class Plant {
public:
    Plant(const std::string &text, double update_rate, int max_missed = default_max_missed_cycles);

    // The joint of each input.
    const std::vector<std::string> &commanded() const { return commanded_; }
    // These two throw a Refusal that lists what there is.
    size_t input(const std::string &joint) const;
    int32_t port(const std::string &joint, const std::string &field) const;

    void reset();
    // Goes on from where it stopped, whatever time has passed.
    void resume() { rc_clock_restart(&cycles_.clock); }
    // A command that is not finite holds the one before.
    void command(size_t input, double value);
    // By a period in nanoseconds. Over a gap that is too long to make up, the plant stands still.
    void advance(int64_t period);
    double value(int32_t port) const { return rc_value(&network_.program().network, &state_, port); }

private:
    Network network_;
    Cycles cycles_;
    std::vector<rc_real> memory_;
    std::vector<rc_cursor> cursors_;
    rc_state state_{};
    std::vector<std::string> commanded_;
    std::vector<double> inputs_;
};

} // namespace repetitive_control
