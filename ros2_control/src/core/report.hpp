// What the cycle tells the other threads about itself.
#pragma once

#include <vector>

#include "rc_host.h"

namespace repetitive_control {

struct JointReport {
    rc_status status;
    rc_counts counts;
    double level, uncorrected; // the guard's
    bool guarded;
};

// It outlasts the fault, which may be over before anyone has looked.
struct FaultReport {
    uint64_t count; // of all so far; the rest is about the last
    rc_status status;
    size_t joint;
    bool commanded; // the loop was running
    double position, low, high;
};

struct Report {
    std::vector<JointReport> joints;
    bool active = false, running = false, failed = false;
    uint64_t orders = 0; // the number of those in force
    bool obeyed = false; // they are the latest
    FaultReport fault{};
    rc_clock clock{};
};

} // namespace repetitive_control
