// `~/freeze` and `~/reset`.
#pragma once

#include <memory>
#include <vector>

#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <std_srvs/srv/set_bool.hpp>
#include <std_srvs/srv/trigger.hpp>

#include "core/control_loop.hpp"

namespace repetitive_control {

inline std::vector<rclcpp::ServiceBase::SharedPtr> offer_learning_services(rclcpp_lifecycle::LifecycleNode &node,
                                                                           std::shared_ptr<ControlLoop> loop)
{
    using std_srvs::srv::SetBool, std_srvs::srv::Trigger;
    auto freeze = [loop](SetBool::Request::SharedPtr request, SetBool::Response::SharedPtr response) {
        try {
            loop->freeze(request->data);
            response->success = true;
            response->message = request->data ? "the correction plays on, and nothing is learned" : "learning";
        } catch (const Refusal &refusal) {
            response->message = refusal.what();
        }
    };
    auto reset = [loop](Trigger::Request::SharedPtr, Trigger::Response::SharedPtr response) {
        try {
            loop->reset();
            response->success = true;
            response->message = "what was learned is forgotten";
        } catch (const Refusal &refusal) {
            response->message = refusal.what();
        }
    };
    return {node.create_service<SetBool>("~/freeze", freeze), node.create_service<Trigger>("~/reset", reset)};
}

} // namespace repetitive_control
