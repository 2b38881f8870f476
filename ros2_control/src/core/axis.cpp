#include "axis.hpp"

#include <algorithm>
#include <cmath>

namespace repetitive_control {
namespace {

constexpr double pi = 3.14159265358979323846;
constexpr double hurried_pace = 1.0 / 64;

} // namespace

void Axis::restart(Design &design)
{
    design_ = &design;
    next_ = nullptr;
    setpoint_ = design.setpoint();
    forget();
}

void Axis::forget()
{
    if (next_)
        design_ = next_;
    next_ = old_ = nullptr;
    design_->reset();
    started_ = false;
    command_ = NAN;
}

void Axis::hurry() { pace_ = std::max(pace_, hurried_pace); }

void Axis::step(double measurement, double reference)
{
    if (next_ && !started_)
        forget();
    if (next_ && design_->between_samples())
        begin_fade();
    if (std::isfinite(reference))
        setpoint_ = reference;
    if (!started_ && std::isfinite(measurement)) {
        // The first measurement fixes which of the steps are the sensor's.
        started_ = true;
        design_->align();
        if (!std::isfinite(setpoint_))
            setpoint_ = measurement;
    }
    design_->step(measurement, setpoint_);
    if (old_)
        old_->step(measurement, setpoint_);
    if (started_)
        command_ = old_ ? fade() : design_->command();
}

void Axis::begin_fade()
{
    old_ = design_;
    design_ = next_;
    next_ = nullptr;
    design_->take_over(*old_);
    progress_ = absorbed_ = 0;
    pace_ = 1.0 / design_->fade_steps();
    weight_ = 1;
}

// What the new command lacks of the old one is added to it, with a weight that falls from one to zero.
// Each share that is dropped goes to the new integrator. Ripple cancels in that sum and a mean does not,
// so a load that the old correction held is never let go.
double Axis::fade()
{
    const double missing = old_->command() - (design_->demand() - absorbed_);
    const double command = design_->demand() + weight_ * missing;
    progress_ = std::min(progress_ + pace_, 1.0);
    const double weight = (1 + std::cos(pi * progress_)) / 2;
    absorbed_ += design_->absorb((weight_ - weight) * missing);
    weight_ = weight;
    if (progress_ == 1)
        old_ = nullptr;
    return std::isfinite(command) ? design_->limited(command) : design_->command();
}

} // namespace repetitive_control
