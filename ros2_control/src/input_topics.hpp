// `~/reference`, `~/frequency` and `~/cycle_start`.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <std_msgs/msg/float64.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>
#include <std_msgs/msg/header.hpp>

#include "core/control_loop.hpp"
#include "core/publishers.hpp"
#include "qos.hpp"

namespace repetitive_control {

using Subscriptions = std::vector<rclcpp::SubscriptionBase::SharedPtr>;

// Only a reliable subscription has a lost message sent again, and only a best-effort one hears every publisher. So
// there is one of each, and the first copy of a message counts.
template <typename Message>
void subscribe(Node &node, const std::string &topic, Subscriptions &all, std::function<void(const Message &)> take)
{
    auto receive = [take, publishers = std::make_shared<Publishers>()](const Message &message,
                                                                       const rclcpp::MessageInfo &origin) {
        const rmw_message_info_t &info = origin.get_rmw_message_info();
        const bool numbered = info.publication_sequence_number != RMW_MESSAGE_INFO_SEQUENCE_NUMBER_UNSUPPORTED;
        const uint64_t number = numbered ? info.publication_sequence_number : info.source_timestamp;
        const std::string publisher(std::begin(info.publisher_gid.data), std::end(info.publisher_gid.data));
        if (!number || publishers->is_new(publisher, number))
            take(message);
    };
    constexpr size_t depth = 32; // a reference may be for some of the joints only, so the newest is not enough
    rclcpp::SubscriptionOptions options;
    options.qos_overriding_options = overrides(node, topic, "subscription");
    if (is_overridden(node, topic, "subscription.reliability")) {
        all.push_back(node.create_subscription<Message>(topic, rclcpp::QoS(depth), receive, options));
        return;
    }
    // A best-effort publisher is no cause for a warning.
    options.event_callbacks.incompatible_qos_callback = [topic, logger = node.get_logger()](const auto &event) {
        if (event.last_policy_kind != RMW_QOS_POLICY_RELIABILITY)
            RCLCPP_WARN(logger, "a publisher of %s is not heard: its QoS does not suit the overrides", topic.c_str());
    };
    all.push_back(node.create_subscription<Message>(topic, rclcpp::QoS(depth), receive, options));
    options.qos_overriding_options = {};
    const rclcpp::QoS best_effort = all.back()->get_actual_qos().best_effort();
    all.push_back(node.create_subscription<Message>(topic, best_effort, receive, options));
}

// To all of them, since a design that is swapped in may take its phase from another source. Each callback holds what
// it uses, since a message may still be on its way in when the controller is cleaned up.
inline Subscriptions subscribe_to_inputs(Node &node, std::shared_ptr<ControlLoop> loop)
{
    using namespace std_msgs::msg;
    const auto refer = [loop, logger = node.get_logger(), clock = node.get_clock()](const Float64MultiArray &message) {
        const size_t joints = loop->setup().joints.size();
        if (message.data.size() != joints) {
            RCLCPP_WARN_THROTTLE(logger, *clock, 1000, "ignoring a reference of %zu values for %zu joints",
                                 message.data.size(), joints);
            return;
        }
        for (size_t i = 0; i < joints; i++)
            loop->refer(i, message.data[i]);
    };
    Subscriptions all;
    subscribe<Float64MultiArray>(node, "~/reference", all, refer);
    subscribe<Float64>(node, "~/frequency", all, [loop](const Float64 &message) { loop->tell_frequency(message.data); });
    subscribe<Header>(node, "~/cycle_start", all, [loop](const Header &message) {
        loop->expect_cycle(message.stamp.sec * int64_t{1'000'000'000} + message.stamp.nanosec, message.frame_id);
    });
    return all;
}

} // namespace repetitive_control
