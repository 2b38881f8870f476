// ROS's `qos_overrides` parameters.
#pragma once

#include <string>

#include <rclcpp_lifecycle/lifecycle_node.hpp>

namespace repetitive_control {

using Node = rclcpp_lifecycle::LifecycleNode;

// `name` is "subscription." or "publisher.", and may go on with a policy.
inline bool is_overridden(Node &node, const std::string &topic, const std::string &name)
{
    const std::string resolved = node.get_node_topics_interface()->resolve_topic_name(topic);
    const std::string start = "qos_overrides." + resolved + "." + name;
    const auto &given = node.get_node_parameters_interface()->get_parameter_overrides();
    const auto next = given.lower_bound(start);
    return next != given.end() && next->first.rfind(start, 0) == 0;
}

// They are declared only where one is given. They are read-only, so each would fail when a dump is loaded.
inline rclcpp::QosOverridingOptions overrides(Node &node, const std::string &topic, const std::string &side)
{
    using Policy = rclcpp::QosPolicyKind;
    if (!is_overridden(node, topic, side + "."))
        return {};
    return {Policy::Deadline, Policy::Depth, Policy::Durability, Policy::History, Policy::Liveliness,
            Policy::LivelinessLeaseDuration, Policy::Reliability};
}

// A lifecycle node's own publishers fall silent while it is inactive.
template <typename Message> auto make_publisher(Node &node, const std::string &topic, size_t depth)
{
    rclcpp::PublisherOptions options;
    options.qos_overriding_options = overrides(node, topic, "publisher");
    return rclcpp::create_publisher<Message>(node, topic, rclcpp::QoS(depth), options);
}

} // namespace repetitive_control
