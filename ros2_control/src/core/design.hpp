// One controller network for one joint.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "network.hpp"

namespace repetitive_control {

// Only the constructor and `prepare_to_follow` allocate or throw.
class Design {
public:
    Design(const std::string &text, double update_rate);

    // Reads nothing of `old` that changes, so another thread may be stepping it.
    void prepare_to_follow(const Design &old);
    // Between two samples of the design that it was prepared for.
    void take_over(const Design &old);

    void reset();
    // The next step takes a measurement.
    void align();
    void step(double measurement, double reference);
    // Moves a constant into the baseline's integrator, and returns it. 0 if there is no integrator.
    double absorb(double amount);

    bool between_samples() const { return phase_ == 0; }
    int fade_steps() const { return fade_steps_; }
    double setpoint() const { return network_.program().setpoint; }
    double command() const { return network_.value(network_.program().output); }
    double demand() const { return network_.value(demand_); } // the command before its limits
    double limited(double command) const;
    double safe_command(double reference) const; // NaN if it follows a reference and there is none

private:
    Network network_;
    int32_t demand_;
    int32_t integrator_;
    int32_t phase_ = 0; // steps since the last sample
    int fade_steps_ = 1;
    std::vector<std::pair<int32_t, int32_t>> inherited_; // a signal, and its source in the old design
};

} // namespace repetitive_control
