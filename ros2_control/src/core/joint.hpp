// One joint's exported design, set up behind the runtime's protections.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cycles.hpp"
#include "network.hpp"
#include "rc_joint.h"

namespace repetitive_control {

// What a controller is configured with, and no new design can change.
struct Setup {
    std::vector<std::string> joints;
    double update_rate;
    std::string state_interface = "position";
    std::string given_command_interface = "";
    int max_missed_cycles = default_max_missed_cycles;
    std::vector<std::string> angle_joints = {};

    const std::string &command_interface() const
    {
        return given_command_interface.empty() ? state_interface : given_command_interface;
    }

    // The names of the state interfaces that it reads: each joint's measurement, and then the other angles.
    std::vector<std::string> states() const;
};

class Joint {
public:
    Joint(const std::string &text, const Setup &setup, const std::string &name);

    // These read nothing that a step changes.
    bool is_of_version_1() const { return network_.program().version == 1; }
    bool learns() const { return runtime.plan.part_count || runtime.plan.phasing; }
    // The outline is among the words, so a joint of another coupled design never has the same controller.
    bool has_controller_of(const Joint &other) const { return controller_words_ == other.controller_words_; }
    std::string difference_from(const Joint &other) const; // a setting that tuning must leave alone; empty for none
    std::string freeze_refusal() const; // empty if it can be frozen
    std::optional<size_t> angle_state() const { return angle_state_; } // among Setup::states, if it needs one

    rc_joint runtime{};

private:
    Network network_;
    std::string controller_words_;
    std::optional<size_t> angle_state_;
    std::vector<double> storage_;
};

// For each signal of the next design, the one of the old that it goes on from, as rc_match gives it.
std::vector<int32_t> match(const Joint &next, const Joint &old);

using Designs = std::vector<std::shared_ptr<Joint>>; // one for each joint

// From one text for each joint, or one for all. Throws a Refusal unless all are good.
Designs load_designs(const std::vector<std::string> &texts, const Setup &setup);

} // namespace repetitive_control
