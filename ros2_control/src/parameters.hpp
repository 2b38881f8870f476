// The controller's parameters. A change is applied or refused, and never ignored.
#pragma once

#include <algorithm>
#include <atomic>
#include <limits>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include <rclcpp_lifecycle/lifecycle_node.hpp>

#include "core/control_loop.hpp"

namespace repetitive_control {

class Parameters {
public:
    explicit Parameters(rclcpp_lifecycle::LifecycleNode &node) : node_(node)
    {
        declare("joints", Strings{}, "The joints to control.");
        declare("state_interface", "position", "What is measured.");
        declare("command_interface", "", "What is commanded. If empty, the same as state_interface.");
        declare("max_missed_cycles", default_max_missed_cycles, "After a longer gap it learns afresh.");
        declare("angle_joints", Strings{}, "Joints whose position is read too, for designs that follow an angle.");
        declare("network_files", Strings{},
                "Paths of exported designs: one for each joint, or one for all. Setting them swaps the designs in.");
        declare("networks", Strings{}, "Texts that override the files. Setting them swaps the designs in.");
        handles_ = {node.add_pre_set_parameters_callback([](List &changes) { let_files_win(changes); }),
                    node.add_on_set_parameters_callback([this](const List &changes) { return check(changes); }),
                    node.add_post_set_parameters_callback([this](const List &changes) { apply(changes); })};
    }

    // The loop that they describe, which from now on gets their new designs.
    std::shared_ptr<ControlLoop> configure(double update_rate)
    {
        // They are read before the lock, since the callbacks take the node's lock first.
        for (;;) {
            const uint64_t revision = revision_;
            const List structure = node_.get_parameters(structural);
            const Setup setup = setup_of(structure, update_rate);
            const Designs designs = load({}, setup);
            const std::lock_guard lock(mutex_);
            if (revision != revision_)
                continue;
            warn_of_version_1(designs, setup);
            structure_ = structure;
            outdated_ = false;
            return loop_ = std::make_shared<ControlLoop>(setup, designs);
        }
    }

    void release()
    {
        const std::lock_guard lock(mutex_);
        loop_.reset();
        checked_.clear();
    }

    // From then on the structure is fixed. False if it has changed since the loop was configured.
    bool activate() { return active_ = !outdated_; }
    void deactivate() { active_ = false; }

private:
    using List = std::vector<rclcpp::Parameter>;
    using Strings = std::vector<std::string>;

    static inline const Strings structural{"joints", "state_interface", "command_interface", "max_missed_cycles",
                                           "angle_joints"};

    template <typename Value> void declare(const std::string &name, const Value &value, const char *description)
    {
        rcl_interfaces::msg::ParameterDescriptor descriptor;
        descriptor.description = description;
        if (!node_.has_parameter(name))
            node_.declare_parameter(name, rclcpp::ParameterValue(value), descriptor);
    }

    static Setup setup_of(const List &structure, double update_rate)
    {
        const Strings joints = structure[0].as_string_array();
        const int64_t max_missed = structure[3].as_int();
        if (joints.empty() || std::set(joints.begin(), joints.end()).size() != joints.size())
            throw Refusal("joints: give at least one, and each only once");
        if (max_missed < 0 || max_missed >= std::numeric_limits<int>::max())
            throw Refusal("max_missed_cycles: " + std::to_string(max_missed) + " is out of range");
        if (update_rate == 0)
            throw Refusal("the update rate is 0 Hz");
        return {joints, update_rate, structure[1].as_string(), structure[2].as_string(), static_cast<int>(max_missed),
                structure[4].as_string_array()};
    }

    // If a name is there twice, the last one is set.
    static const rclcpp::Parameter *find(const List &list, const std::string &name)
    {
        const auto at = std::find_if(list.rbegin(), list.rend(), [&](auto &it) { return it.get_name() == name; });
        return at == list.rend() ? nullptr : &*at;
    }

    static bool fills(const List &changes, const std::string &name)
    {
        const rclcpp::Parameter *change = find(changes, name);
        return change && change->get_type() == rclcpp::PARAMETER_STRING_ARRAY && !change->as_string_array().empty();
    }

    static void let_files_win(List &changes)
    {
        if (fills(changes, "network_files") && !find(changes, "networks"))
            changes.emplace_back("networks", Strings{});
    }

    Designs load(const List &changes, const Setup &setup) const
    {
        const auto value = [&](const std::string &name) {
            return (find(changes, name) ? *find(changes, name) : node_.get_parameter(name)).as_string_array();
        };
        Strings texts = value("networks");
        if (texts.empty())
            for (const std::string &path : value("network_files"))
                texts.push_back(read_file(path));
        if (texts.empty())
            throw Refusal("there is no design: set network_files or networks");
        return load_designs(texts, setup);
    }

    void warn_of_version_1(const Designs &designs, const Setup &setup) const
    {
        for (size_t i = 0; i < designs.size(); i++)
            if (designs[i]->is_of_version_1())
                RCLCPP_WARN(node_.get_logger(),
                            "%s: the network is of version 1. Export it again to get the guard and freeze",
                            setup.joints[i].c_str());
    }

    // The name of a parameter that the loop was configured with another value of. Empty if there is none.
    std::string restructured(const List &changes) const
    {
        for (const rclcpp::Parameter &configured : structure_)
            if (const auto *change = find(changes, configured.get_name()); change && *change != configured)
                return configured.get_name();
        return "";
    }

    // Another callback can still refuse the change, so nothing is swapped before `apply`.
    rcl_interfaces::msg::SetParametersResult check(const List &changes)
    {
        rcl_interfaces::msg::SetParametersResult result;
        const std::lock_guard lock(mutex_);
        checked_.clear();
        try {
            const std::string name = restructured(changes);
            if (active_ && !name.empty())
                throw Refusal(name + " cannot change while active; only network_files and networks can");
            if (fills(changes, "network_files") && fills(changes, "networks"))
                throw Refusal("networks would override network_files; set only one of them");
            // For another structure, they are loaded when it is configured.
            if (loop_ && !outdated_ && name.empty() && (find(changes, "networks") || find(changes, "network_files"))) {
                Designs designs = load(changes, loop_->setup());
                loop_->check(designs);
                checked_ = std::move(designs);
            }
            result.successful = true;
        } catch (const std::exception &error) {
            result.successful = false;
            result.reason = error.what();
        }
        return result;
    }

    void apply(const List &changes)
    {
        const std::lock_guard lock(mutex_);
        revision_++;
        outdated_ = outdated_ || !restructured(changes).empty();
        if (loop_ && !checked_.empty()) {
            warn_of_version_1(checked_, loop_->setup());
            loop_->offer(std::exchange(checked_, {}));
            RCLCPP_INFO(node_.get_logger(), "accepted a new design");
        }
    }

    rclcpp_lifecycle::LifecycleNode &node_;
    std::mutex mutex_; // between the callbacks and `configure` or `release`
    std::shared_ptr<ControlLoop> loop_;
    List structure_;
    Designs checked_;
    std::atomic<uint64_t> revision_{0};
    std::atomic<bool> active_{false}, outdated_{false};
    std::vector<std::shared_ptr<void>> handles_;
};

} // namespace repetitive_control
