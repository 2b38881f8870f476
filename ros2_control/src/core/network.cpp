#include "network.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <sstream>

namespace repetitive_control {

std::string read_file(const std::string &path)
{
    std::ifstream file(path, std::ios::binary);
    std::ostringstream text;
    if (!file || !(text << file.rdbuf()))
        throw Refusal("cannot read a network from '" + path + "'");
    return text.str();
}

Network::Network(const std::string &text, rc_kind kind, double update_rate)
    : storage_(rc_storage_size(text.data(), text.size()) / sizeof(double) + 1)
{
    const size_t bytes = storage_.size() * sizeof(double);
    if (const char *fault = rc_load(text.data(), text.size(), storage_.data(), bytes, &program_))
        throw Refusal(std::string("the network does not load: ") + fault);
    if (program_.kind != kind)
        throw Refusal(kind == RC_PLANT ? "the network is a controller, not a plant"
                                       : "the network is a plant, not a controller");
    if (update_rate != 0 && !(std::abs(program_.step_rate - update_rate) <= 1e-9 * update_rate)) {
        std::ostringstream message;
        message.precision(12);
        message << "the network is made for " << program_.step_rate << " Hz, but the update rate is " << update_rate
                << " Hz";
        throw Refusal(message.str());
    }
    memory_.resize(program_.network.memory_size);
    cursors_.resize(program_.network.signal_count);
    state_ = {memory_.data(), cursors_.data(), 0};
    reset();
}

int32_t Network::find(const std::string &name) const
{
    for (int32_t i = 0; i < program_.network.signal_count; i++)
        if (name == program_.labels[i].name)
            return i;
    return -1;
}

void Network::step(const double *inputs)
{
    for (int32_t k = 0; k < program_.ticks_per_step; k++)
        rc_tick(&program_.network, &state_, inputs);
}

void Network::copy_past(int32_t index, const Network &other, int32_t source)
{
    const rc_signal &to = signal(index), &from = other.signal(source);
    const rc_cursor &cursor = other.cursors_[source];
    for (int32_t lag = 0; lag < to.length; lag++) {
        const int64_t at = int64_t{cursor.head} + std::min(lag, from.length - 1);
        memory_[to.offset + lag] = other.memory_[from.offset + at % from.length];
    }
    // A closed latch would stop a signal that is no latch for good.
    cursors_[index] = {0, to.latch == from.latch ? cursor.misses : 0};
}

void Network::shift_past(int32_t index, double amount)
{
    const rc_signal &shifted = signal(index);
    for (int32_t k = 0; k < shifted.length; k++)
        memory_[shifted.offset + k] += amount;
}

} // namespace repetitive_control
