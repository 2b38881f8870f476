#include "plant.hpp"

#include <cmath>

namespace repetitive_control {

Plant::Plant(const std::string &text, double update_rate, int max_missed)
    : network_(text, RC_PLANT, update_rate), clock_(network_.program().step_rate, max_missed)
{
    const rc_program &program = network_.program();
    commanded_.resize(program.network.input_count);
    inputs_.resize(commanded_.size());
    for (int32_t i = 0; i < program.network.signal_count; i++)
        if (network_.signal(i).input >= 0)
            commanded_[network_.signal(i).input] = program.labels[i].name;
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
    network_.reset();
    clock_.restart();
    for (int32_t i = 0; i < network_.program().network.signal_count; i++)
        if (const rc_signal &signal = network_.signal(i); signal.input >= 0)
            inputs_[signal.input] = signal.initial;
}

void Plant::command(size_t input, double value)
{
    if (std::isfinite(value))
        inputs_[input] = value;
}

void Plant::advance(double period)
{
    for (int steps = clock_.advance(period).steps; steps > 0; steps--)
        network_.step(inputs_.data());
}

} // namespace repetitive_control
