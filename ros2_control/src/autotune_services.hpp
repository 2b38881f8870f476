// `~/autotune/order` and `~/autotune/record`, through which the verb `autotune` works, and `~/autotune/cancel`.
//
// A reply can be lost, so each request may be repeated: the record is asked for by the row, and orders have numbers.
#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include <rcl_interfaces/srv/get_parameters.hpp>
#include <rcl_interfaces/srv/set_parameters_atomically.hpp>
#include <std_srvs/srv/trigger.hpp>

#include "core/trial.hpp"
#include "qos.hpp"

namespace repetitive_control {

class AutotuneServices {
public:
    AutotuneServices(Node &node, std::shared_ptr<Trial> trial)
    {
        // Each callback holds what it uses, since a request may be on its way in when the controller is cleaned up.
        const auto server = std::make_shared<Server>(Server{trial, node.get_node_parameters_interface(), {}, 0});
        auto order = [server](Order::Request::SharedPtr request, Order::Response::SharedPtr response) {
            response->result = server->obey(request->parameters);
        };
        auto record = [trial](Record::Request::SharedPtr request, Record::Response::SharedPtr response) {
            for (const rclcpp::ParameterValue &value : read(*trial, request->names))
                response->values.push_back(value.to_value_msg());
        };
        auto cancel = [trial](Trigger::Request::SharedPtr, Trigger::Response::SharedPtr response) {
            response->success = trial->cancel("it was cancelled");
            response->message = response->success ? "the old design is back" : "autotune is not running";
        };
        services_ = {node.create_service<Order>("~/autotune/order", order),
                     node.create_service<Record>("~/autotune/record", record),
                     node.create_service<Trigger>("~/autotune/cancel", cancel)};
        timer_ = node.create_wall_timer(std::chrono::milliseconds(100), [trial, logger = node.get_logger()] {
            if (const std::string cause = trial->tend(now()); !cause.empty())
                RCLCPP_WARN(logger, "autotune has ended, and the old design is back: %s", cause.c_str());
        });
    }

private:
    using Order = rcl_interfaces::srv::SetParametersAtomically;
    using Record = rcl_interfaces::srv::GetParameters;
    using Trigger = std_srvs::srv::Trigger;
    using Result = rcl_interfaces::msg::SetParametersResult;
    using Value = rclcpp::ParameterValue;

    static double now()
    {
        return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
    }

    // The request has the client and the first row. The reply has the fields of Trial::News, or only a refusal.
    static std::vector<Value> read(Trial &trial, const std::vector<std::string> &words)
    {
        try {
            if (words.size() != 2)
                throw Refusal("the record is asked for with a client's name and a row");
            const auto [rows, recorded, obeyed, failure, tripped] = trial.read(words[0], std::stoll(words[1]), now());
            return {Value(rows), Value(recorded), Value(obeyed), Value(failure), Value(tripped)};
        } catch (const std::exception &error) {
            return {Value(error.what())};
        }
    }

    struct Server {
        std::shared_ptr<Trial> trial;
        std::weak_ptr<rclcpp::node_interfaces::NodeParametersInterface> parameters;
        // The last order that was carried out.
        std::string client;
        int64_t number;

        // An order has `client`, `number`, and one of the others.
        Result obey(const std::vector<rcl_interfaces::msg::Parameter> &fields)
        {
            Result result;
            try {
                std::map<std::string, Value> order;
                for (const auto &field : fields)
                    order[field.name] = Value(field.value);
                const std::string sender = order["client"].get<std::string>();
                const int64_t its_number = order["number"].get<int64_t>();
                if (sender != client || its_number > number) {
                    carry_out(sender, order);
                    client = sender;
                    number = its_number;
                }
                result.successful = true;
            } catch (const std::exception &error) {
                result.reason = error.what();
            }
            return result;
        }

        void carry_out(const std::string &sender, std::map<std::string, Value> &order)
        {
            if (order.count("angles"))
                trial->begin(sender, order["angles"].get<Trial::Texts>(), order["patience"].get<double>(), now());
            else if (order.count("burst"))
                trial->add_to_burst(sender, order["burst"].get<std::vector<double>>());
            else if (order.count("play"))
                trial->play(sender);
            else if (order.count("networks"))
                trial->apply(sender, order["networks"].get<Trial::Texts>());
            else if (order.count("progress"))
                trial->describe(sender, order["progress"].get<std::string>());
            else if (order.count("keep"))
                adopt(trial->end(sender, order["keep"].get<bool>()));
            else
                throw Refusal("the order is not known; the plugin and the verb may be of different releases");
        }

        // So that the parameters say what runs. The same networks again change nothing in the loop.
        void adopt(const Trial::Texts &networks)
        {
            if (const auto own = parameters.lock(); own && !networks.empty())
                own->set_parameters_atomically({{"networks", networks}});
        }
    };

    std::vector<rclcpp::ServiceBase::SharedPtr> services_;
    rclcpp::TimerBase::SharedPtr timer_;
};

} // namespace repetitive_control
