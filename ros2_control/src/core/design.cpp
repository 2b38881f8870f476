#include "design.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <tuple>

namespace repetitive_control {
namespace {

// As in the Python controller.
constexpr double same_line = 0.05;
constexpr double fade_periods = 8, shortest_fade = 64, longest_fade = 4096;

// Whether a constant that is added to a signal's past stays in it.
bool integrates(const Network &network, int32_t index)
{
    const rc_network &tables = network.program().network;
    const rc_signal &signal = network.signal(index);
    double sum = 0;
    for (int32_t k = 0; k < signal.term_count; k++) {
        const rc_term &term = tables.terms[signal.first_term + k];
        for (int32_t tap = 0; term.source == index && tap < term.tap_count; tap++)
            sum += tables.reals[term.first_tap + tap];
    }
    return std::abs(sum - 1) < 1e-12;
}

double slowest_line(const rc_program &program)
{
    double slowest = std::numeric_limits<double>::infinity();
    for (int32_t i = 0; i < program.network.signal_count; i++)
        if (program.labels[i].frequency > 0)
            slowest = std::min(slowest, program.labels[i].frequency);
    return slowest;
}

// Pairs signals of the same role, the nearest frequencies first, and each signal once.
std::vector<std::pair<int32_t, int32_t>> successors(const rc_program &next, const rc_program &old)
{
    std::vector<std::tuple<double, int32_t, int32_t>> candidates;
    for (int32_t i = 0; i < next.network.signal_count; i++) {
        const rc_label &label = next.labels[i];
        for (int32_t k = 0; *label.role && k < old.network.signal_count; k++) {
            const double distance = std::abs(label.frequency - old.labels[k].frequency);
            if (distance <= same_line * label.frequency && !std::strcmp(label.role, old.labels[k].role))
                candidates.emplace_back(distance, i, k);
        }
    }
    std::sort(candidates.begin(), candidates.end());
    std::vector<bool> served(next.network.signal_count), taken(old.network.signal_count);
    std::vector<std::pair<int32_t, int32_t>> pairs;
    for (const auto &[distance, index, source] : candidates) {
        if (served[index] || taken[source])
            continue;
        served[index] = taken[source] = true;
        pairs.emplace_back(index, source);
    }
    return pairs;
}

} // namespace

Design::Design(const std::string &text, double update_rate)
    : network_(text, RC_CONTROLLER, update_rate), demand_(network_.find("demand")),
      integrator_(network_.find("feedback"))
{
    if (demand_ < 0)
        demand_ = network_.program().output;
    if (integrator_ >= 0 && !integrates(network_, integrator_))
        integrator_ = -1;
}

void Design::prepare_to_follow(const Design &old)
{
    const rc_program &next = network_.program(), &before = old.network_.program();
    inherited_ = successors(next, before);
    const double steps = fade_periods * next.step_rate / std::min(slowest_line(next), slowest_line(before));
    fade_steps_ = static_cast<int>(std::clamp(steps, shortest_fade, longest_fade));
}

void Design::take_over(const Design &old)
{
    for (const auto &[index, source] : inherited_)
        network_.copy_past(index, old.network_, source);
    // A schedule can span several samples, and what was learned belongs to its place in it.
    const rc_program &next = network_.program(), &before = old.network_.program();
    if (next.network.period == before.network.period && next.ticks_per_step == before.ticks_per_step &&
        next.steps_per_sample == before.steps_per_sample)
        network_.set_tick(old.network_.tick());
}

void Design::reset()
{
    network_.reset();
    align();
}

void Design::align()
{
    network_.set_tick(0);
    phase_ = 0;
}

void Design::step(double measurement, double reference)
{
    const double inputs[] = {between_samples() ? measurement : NAN, reference};
    network_.step(inputs);
    phase_ = (phase_ + 1) % network_.program().steps_per_sample;
}

double Design::absorb(double amount)
{
    if (integrator_ < 0 || !std::isfinite(amount))
        return 0;
    network_.shift_past(integrator_, amount);
    return amount;
}

double Design::limited(double command) const
{
    const rc_signal &output = network_.signal(network_.program().output);
    return std::clamp(command, output.low, output.high);
}

double Design::safe_command(double reference) const
{
    const rc_program &program = network_.program();
    return limited(program.safe_offset + (program.safe_gain == 0 ? 0 : program.safe_gain * reference));
}

} // namespace repetitive_control
