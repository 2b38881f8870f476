// An exported network, read from its text.
#pragma once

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

class Network {
public:
    // An `update_rate` of 0 Hz is unknown, and is not checked.
    Network(const std::string &text, rc_kind kind, double update_rate);
    // The program points into the storage.
    Network(const Network &) = delete;

    const rc_program &program() const { return program_; }

private:
    std::vector<double> storage_;
    rc_program program_{};
};

} // namespace repetitive_control
