// `~/signals`: each joint's reference, error and correction.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>

#include <realtime_tools/realtime_publisher.hpp>
#include <sensor_msgs/msg/joint_state.hpp>

#include "core/control_loop.hpp"
#include "qos.hpp"

namespace repetitive_control {

class Signals {
public:
    Signals(Node &node, const Setup &setup)
        : publisher_(make_publisher<Message>(node, "~/signals", 100)), realtime_(publisher_)
    {
        // Waking the publisher's thread costs more than a step, and counting the subscribers takes a lock.
        timer_ = node.create_wall_timer(std::chrono::milliseconds(100), [publisher = publisher_, wanted = wanted_] {
            *wanted = publisher->get_subscription_count() > 0;
        });
        for (const auto &joint : setup.joints)
            for (const char *label : {"/reference", "/error", "/correction"})
                message_.name.push_back(joint + label);
        message_.position.resize(message_.name.size());
        make_room(realtime_, message_, 0);
    }

    // In the cycle. It leaves a message out rather than wait for the one before.
    void show(const ControlLoop &loop, const rclcpp::Time &time)
    {
        if (!*wanted_)
            return;
        message_.header.stamp = time;
        double *value = message_.position.data();
        for (size_t i = 0; i < loop.setup().joints.size(); i++) {
            const rc_controller &controller = loop.controller(i);
            *value++ = rc_read(&controller, controller.plan.outline->target);
            *value++ = rc_read(&controller, controller.plan.outline->error);
            *value++ = controller.correction;
        }
        realtime_.try_publish(message_);
    }

private:
    using Message = sensor_msgs::msg::JointState;

    // So that the first copy allocates nothing. From realtime_tools 5 on there is no way to.
    template <typename Publisher>
    static auto make_room(Publisher &publisher, const Message &message, int) -> decltype(void(publisher.msg_))
    {
        publisher.lock();
        publisher.msg_ = message;
        publisher.unlock();
    }
    template <typename Publisher> static void make_room(Publisher &, const Message &, long) {}

    rclcpp::Publisher<Message>::SharedPtr publisher_;
    std::shared_ptr<std::atomic<bool>> wanted_ = std::make_shared<std::atomic<bool>>(false);
    realtime_tools::RealtimePublisher<Message> realtime_;
    Message message_;
    rclcpp::TimerBase::SharedPtr timer_;
};

} // namespace repetitive_control
