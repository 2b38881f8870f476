// An exported network with the memory that it runs in.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "rc_program.h"

namespace repetitive_control {

// Bad input. The message names the cause.
struct Refusal : std::runtime_error {
    using std::runtime_error::runtime_error;
};

std::string read_file(const std::string &path);

// Only the constructor allocates or throws.
class Network {
public:
    // An `update_rate` of 0 Hz is unknown, and is not checked.
    Network(const std::string &text, rc_kind kind, double update_rate);
    // The program points into the storage, which a move keeps in place and a copy would not.
    Network(const Network &) = delete;
    Network(Network &&) = default;

    const rc_program &program() const { return program_; }
    const rc_signal &signal(int32_t index) const { return program_.network.signals[index]; }
    int32_t find(const std::string &name) const; // -1 if there is no such signal
    double value(int32_t index) const { return rc_value(&program_.network, &state_, index); }
    int32_t tick() const { return state_.tick; }

    void set_tick(int32_t tick) { state_.tick = tick; }
    void reset() { rc_reset(&program_.network, &state_); }
    void step(const double *inputs);
    // The oldest value fills what the source does not remember.
    void copy_past(int32_t index, const Network &other, int32_t source);
    void shift_past(int32_t index, double amount);

private:
    std::vector<double> storage_;
    std::vector<rc_real> memory_;
    std::vector<rc_cursor> cursors_;
    rc_program program_{};
    rc_state state_{};
};

} // namespace repetitive_control
