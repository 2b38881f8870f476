// Puts reports into words, as the node's diagnostics do.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "joint.hpp"
#include "report.hpp"

namespace repetitive_control {

struct Status {
    std::string part; // "loop", or a joint
    rc_level level;
    std::string message;
    std::vector<std::pair<std::string, std::string>> values;
};

class Diagnosis {
public:
    struct Findings {
        std::vector<Status> statuses;    // the loop's and then each joint's; none if they are not due
        std::vector<std::string> errors; // those that are new, for the log
    };

    explicit Diagnosis(const Setup &setup) : setup_(setup), before_(setup.joints.size()) {}

    // The statuses are due once a second, and when a state has changed. Shares and means are since they last were.
    Findings examine(const Report &report, double seconds, const std::optional<std::string> &autotune = {});

private:
    std::string cause(const FaultReport &fault) const;
    Status of_loop(const Report &report, const std::optional<std::string> &autotune) const;
    Status of_joint(const Report &report, size_t joint) const;

    const Setup setup_;
    std::vector<rc_counts> before_;
    uint64_t faults_ = 0; // that have been reported
    double sent_ = 0;
    std::vector<std::string> states_;
    std::set<std::pair<size_t, std::string>> alarms_; // the place of a status, and its state
};

} // namespace repetitive_control
