// `/diagnostics`, and the errors in the log.
#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <string>

#include <diagnostic_msgs/msg/diagnostic_array.hpp>

#include "core/control_loop.hpp"
#include "core/diagnosis.hpp"
#include "core/trial.hpp"
#include "qos.hpp"

namespace repetitive_control {

class Diagnostics {
public:
    Diagnostics(Node &node, std::shared_ptr<ControlLoop> loop, std::shared_ptr<Trial> trial)
        : loop_(loop), trial_(trial), diagnosis_(loop->setup()),
          name_(node.get_node_base_interface()->get_fully_qualified_name()),
          logger_(node.get_logger()), clock_(node.get_clock()),
          publisher_(make_publisher<diagnostic_msgs::msg::DiagnosticArray>(node, "/diagnostics", 10))
    {
    }

    // Often, from any thread but the cycle's.
    void publish()
    {
        const std::lock_guard lock(mutex_);
        const std::chrono::duration<double> now = std::chrono::steady_clock::now().time_since_epoch();
        const auto [statuses, errors] = diagnosis_.examine(loop_->report(), now.count(), trial_->progress());
        for (const std::string &error : errors)
            RCLCPP_ERROR(logger_, "%s", error.c_str());
        diagnostic_msgs::msg::DiagnosticArray message;
        message.header.stamp = clock_->now();
        for (const Status &status : statuses) {
            auto &entry = message.status.emplace_back();
            entry.level = status.level;
            entry.name = name_ + ": " + status.part;
            entry.message = status.message;
            entry.hardware_id = status.part;
            for (const auto &[key, value] : status.values)
                entry.values.emplace_back().set__key(key).set__value(value);
        }
        if (!statuses.empty())
            publisher_->publish(message);
    }

private:
    std::mutex mutex_;
    std::shared_ptr<ControlLoop> loop_;
    std::shared_ptr<Trial> trial_;
    Diagnosis diagnosis_;
    std::string name_;
    rclcpp::Logger logger_;
    rclcpp::Clock::SharedPtr clock_;
    rclcpp::Publisher<diagnostic_msgs::msg::DiagnosticArray>::SharedPtr publisher_;
};

} // namespace repetitive_control
