// One joint: its setpoint, its design, and the fade from the design before.
#pragma once

#include "design.hpp"

namespace repetitive_control {

// It owns no design, and never allocates.
class Axis {
public:
    explicit Axis(Design &design) { restart(design); }

    // Forgets everything, the reference too.
    void restart(Design &design);
    // Forgets the past, and keeps the reference.
    void forget();
    // `next` takes over before the next sample. Only while it is not `swapping`.
    void swap_to(Design &next) { next_ = &next; }
    // Ends a fade soon, because another design waits.
    void hurry();
    // A measurement that is not finite is a lost sample. With no finite reference, the last one holds.
    void step(double measurement, double reference);

    bool swapping() const { return next_ || old_; }
    // NaN until there has been a measurement. Then it is finite, and within the limits of the design in force.
    double command() const { return command_; }
    double safe_command() const { return (next_ ? next_ : design_)->safe_command(setpoint_); }

private:
    void begin_fade();
    double fade();

    Design *design_, *next_, *old_;
    bool started_;
    double setpoint_, command_;
    double progress_ = 0, pace_ = 0; // of the fade from 0 to 1, and for each step
    double weight_ = 0;              // of the old design
    double absorbed_ = 0;            // what the new integrator has been given
};

} // namespace repetitive_control
