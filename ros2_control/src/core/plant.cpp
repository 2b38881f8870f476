#include "plant.hpp"

#include <cmath>

namespace repetitive_control {

Plant::Plant(const std::string &text, double update_rate, int max_missed)
    : network_(text, RC_PLANT, update_rate), cycles_(network_.program().step_rate, max_missed)
{
    const rc_program &program = network_.program();
    memory_.resize(program.network.memory_size);
    cursors_.resize(program.network.signal_count);
    state_.memory = memory_.data();
    state_.cursors = cursors_.data();
    commanded_.resize(program.network.input_count);
    inputs_.resize(commanded_.size());
    for (int32_t i = 0; i < program.network.signal_count; i++)
        if (program.network.signals[i].input >= 0)
            commanded_[program.network.signals[i].input] = program.labels[i].name;
    reset();
}

size_t Plant::input(const std::string &joint) const
{
    std::string known;
    for (size_t i = 0; i < commanded_.size(); i++) {
        if (commanded_[i] == joint)
            return i;
        known += (i ? ", " : "") + commanded_[i];
    }
    throw Refusal("the plant takes no command for '" + joint + "', only for: " + known);
}

int32_t Plant::port(const std::string &joint, const std::string &field) const
{
    std::string known;
    for (int32_t i = 0; i < network_.program().port_count; i++) {
        const rc_port &port = network_.program().ports[i];
        if (joint == port.joint && field == port.field)
            return port.signal;
        known += std::string(i ? ", " : "") + port.joint + "/" + port.field;
    }
    throw Refusal("the plant has no state '" + joint + "/" + field + "', only: " + known);
}

void Plant::reset()
{
    const rc_network &network = network_.program().network;
    rc_reset(&network, &state_);
    resume();
    for (int32_t i = 0; i < network.signal_count; i++)
        if (const rc_signal &signal = network.signals[i]; signal.input >= 0)
            inputs_[signal.input] = signal.initial;
}

void Plant::command(size_t input, double value)
{
    if (std::isfinite(value))
        inputs_[input] = value;
}

void Plant::advance(int64_t period)
{
    const int32_t elapsed = rc_clock_elapsed(&cycles_.clock, cycles_.stamp_after(period));
    for (int32_t steps = elapsed == RC_NEW_CLOCK ? 1 : elapsed; steps > 0; steps--)
        for (int32_t tick = 0; tick < network_.program().ticks_per_step; tick++)
            rc_tick(&network_.program().network, &state_, inputs_.data());
}

} // namespace repetitive_control
