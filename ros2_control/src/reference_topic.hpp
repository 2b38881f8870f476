// `~/reference`.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <std_msgs/msg/float64_multi_array.hpp>

#include "core/control_loop.hpp"
#include "core/publishers.hpp"
#include "qos.hpp"

namespace repetitive_control {

// Only a reliable subscription has a lost message sent again, and only a best-effort one hears every publisher. So
// there is one of each, and the first copy of a message counts.
inline std::vector<rclcpp::SubscriptionBase::SharedPtr> subscribe_to_references(Node &node,
                                                                                std::shared_ptr<ControlLoop> loop)
{
    using Message = std_msgs::msg::Float64MultiArray;
    // It holds what it uses, since a message may still be on its way in when the controller is cleaned up.
    auto receive = [loop, publishers = std::make_shared<Publishers>(), logger = node.get_logger(),
                    clock = node.get_clock()](const Message &message, const rclcpp::MessageInfo &origin) {
        const rmw_message_info_t &info = origin.get_rmw_message_info();
        const bool numbered = info.publication_sequence_number != RMW_MESSAGE_INFO_SEQUENCE_NUMBER_UNSUPPORTED;
        const uint64_t number = numbered ? info.publication_sequence_number : info.source_timestamp;
        const std::string publisher(std::begin(info.publisher_gid.data), std::end(info.publisher_gid.data));
        if (number && !publishers->is_new(publisher, number))
            return;
        const size_t joints = loop->setup().joints.size();
        if (message.data.size() != joints) {
            RCLCPP_WARN_THROTTLE(logger, *clock, 1000, "ignoring a reference of %zu values for %zu joints",
                                 message.data.size(), joints);
            return;
        }
        for (size_t i = 0; i < joints; i++)
            loop->refer(i, message.data[i]);
    };
    const std::string topic = "~/reference";
    constexpr size_t depth = 32; // a message may be for some of the joints only, so the newest is not enough
    rclcpp::SubscriptionOptions options;
    options.qos_overriding_options = overrides(node, topic, "subscription");
    if (is_overridden(node, topic, "subscription.reliability"))
        return {node.create_subscription<Message>(topic, rclcpp::QoS(depth), receive, options)};
    // A best-effort publisher is no cause for a warning.
    options.event_callbacks.incompatible_qos_callback = [logger = node.get_logger()](const auto &event) {
        if (event.last_policy_kind != RMW_QOS_POLICY_RELIABILITY)
            RCLCPP_WARN(logger, "a publisher of ~/reference is not heard: its QoS does not suit the overrides");
    };
    const auto reliable = node.create_subscription<Message>(topic, rclcpp::QoS(depth), receive, options);
    options.qos_overriding_options = {};
    const rclcpp::QoS best_effort = reliable->get_actual_qos().best_effort();
    return {reliable, node.create_subscription<Message>(topic, best_effort, receive, options)};
}

} // namespace repetitive_control
