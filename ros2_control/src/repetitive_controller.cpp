// Runs exported designs in the controller manager, alone or behind another controller.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include <controller_interface/chainable_controller_interface.hpp>
#include <pluginlib/class_list_macros.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>

#include "core/control_loop.hpp"

namespace repetitive_control {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using controller_interface::return_type;
using Strings = std::vector<std::string>;

class RepetitiveController : public controller_interface::ChainableControllerInterface {
public:
    CallbackReturn on_init() override
    {
        try {
            declare("joints", Strings{}, "The joints to control.");
            declare("state_interface", "position", "What is measured.");
            declare("command_interface", "position", "What is commanded.");
            declare("network_files", Strings{}, "Paths of exported designs: one for each joint, or one for all.");
            declare("max_missed_cycles", default_max_missed_cycles, "After a longer gap it starts afresh.");
            declare("networks", Strings{}, "Texts that override the files. Setting them swaps the designs in.");
        } catch (const std::exception &error) {
            RCLCPP_ERROR(get_node()->get_logger(), "%s", error.what());
            return CallbackReturn::ERROR;
        }
        check_handle_ = get_node()->add_on_set_parameters_callback([this](const auto &all) { return check(all); });
        apply_handle_ = get_node()->add_post_set_parameters_callback([this](const auto &all) { apply(all); });
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_configure(const rclcpp_lifecycle::State &) override
    {
        try {
            configure_loop();
        } catch (const std::exception &error) {
            RCLCPP_ERROR(get_node()->get_logger(), "%s", error.what());
            return CallbackReturn::FAILURE;
        }
        measurements_.assign(joints_.size(), NAN);
        reference_interfaces_.assign(joints_.size(), NAN);
        subscribe();
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_activate(const rclcpp_lifecycle::State &) override
    {
        if (state_interfaces_.size() != joints_.size() || command_interfaces_.size() != joints_.size()) {
            RCLCPP_ERROR(get_node()->get_logger(), "each joint needs one state and one command interface");
            return CallbackReturn::FAILURE;
        }
        // A reference from before the pause must not move the machine.
        std::fill(reference_interfaces_.begin(), reference_interfaces_.end(), NAN);
        for (auto &reference : *received_)
            reference = NAN;
        loop_->restart();
        active_ = true;
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override { return stop(); }
    CallbackReturn on_shutdown(const rclcpp_lifecycle::State &state) override { return on_cleanup(state); }
    CallbackReturn on_error(const rclcpp_lifecycle::State &state) override { return on_cleanup(state); }

    CallbackReturn on_cleanup(const rclcpp_lifecycle::State &) override
    {
        stop();
        subscription_.reset();
        const std::lock_guard lock(configuration_);
        loop_.reset();
        checked_.reset();
        return CallbackReturn::SUCCESS;
    }

    InterfaceConfiguration command_interface_configuration() const override { return claim(command_interface_); }
    InterfaceConfiguration state_interface_configuration() const override { return claim(state_interface_); }

protected:
    std::vector<hardware_interface::CommandInterface> on_export_reference_interfaces() override
    {
        std::vector<hardware_interface::CommandInterface> interfaces;
        for (size_t i = 0; i < reference_interfaces_.size(); i++)
            interfaces.emplace_back(std::string(get_node()->get_name()) + "/" + joints_[i], command_interface_,
                                    &reference_interfaces_[i]);
        return interfaces;
    }

    return_type update_reference_from_subscribers(const rclcpp::Time &, const rclcpp::Duration &) override
    {
        std::copy(received_->begin(), received_->end(), reference_interfaces_.begin());
        return return_type::OK;
    }

    return_type update_and_write_commands(const rclcpp::Time &, const rclcpp::Duration &period) override
    {
        for (size_t i = 0; i < measurements_.size(); i++)
            measurements_[i] = state_interfaces_[i].get_optional().value_or(NAN);
        loop_->update(period.seconds(), measurements_.data(), reference_interfaces_.data());
        // A write fails only while another thread holds the interface, and the next cycle writes again.
        for (size_t i = 0; i < measurements_.size(); i++)
            write(i, loop_->axis(i).command());
        return return_type::OK;
    }

private:
    template <typename Value> void declare(const std::string &name, const Value &value, const char *description)
    {
        rcl_interfaces::msg::ParameterDescriptor descriptor;
        descriptor.description = description;
        if (!get_node()->has_parameter(name))
            get_node()->declare_parameter(name, rclcpp::ParameterValue(value), descriptor);
    }

    InterfaceConfiguration claim(const std::string &interface) const
    {
        InterfaceConfiguration claimed{controller_interface::interface_configuration_type::INDIVIDUAL, {}};
        for (const auto &joint : joints_)
            claimed.names.push_back(joint + "/" + interface);
        return claimed;
    }

    void configure_loop()
    {
        // All are read before the lock, since the parameter callbacks take the node's lock first.
        const auto given = get_node()->get_parameters(
            {"joints", "state_interface", "command_interface", "network_files", "max_missed_cycles", "networks"});
        const std::lock_guard lock(configuration_);
        joints_ = given[0].as_string_array();
        state_interface_ = given[1].as_string();
        command_interface_ = given[2].as_string();
        files_ = given[3].as_string_array();
        const int64_t max_missed = given[4].as_int();
        if (joints_.empty() || std::set(joints_.begin(), joints_.end()).size() != joints_.size())
            throw Refusal("joints: give at least one, and each only once");
        if (max_missed < 0 || max_missed >= std::numeric_limits<int>::max())
            throw Refusal("max_missed_cycles: " + std::to_string(max_missed) + " is out of range");
        if (get_update_rate() == 0)
            throw Refusal("the update rate is 0 Hz");
        loop_ = std::make_unique<ControlLoop>(load(given[5].as_string_array()), get_update_rate(), max_missed);
    }

    std::unique_ptr<Designs> load(Strings texts) const
    {
        if (texts.empty())
            std::transform(files_.begin(), files_.end(), std::back_inserter(texts), read_file);
        if (texts.empty())
            throw Refusal("there is no design: set network_files or networks");
        return load_designs(texts, joints_, get_update_rate());
    }

    void subscribe()
    {
        static_assert(std::atomic<double>::is_always_lock_free);
        received_ = std::make_shared<std::vector<std::atomic<double>>>(joints_.size());
        // It holds what it uses, since a message may still be on its way in when the controller is cleaned up.
        auto receive = [received = received_, logger = get_node()->get_logger(),
                        clock = get_node()->get_clock()](const std_msgs::msg::Float64MultiArray &message) {
            if (message.data.size() != received->size()) {
                RCLCPP_WARN_THROTTLE(logger, *clock, 1000, "ignoring a reference of %zu values for %zu joints",
                                     message.data.size(), received->size());
                return;
            }
            for (size_t i = 0; i < received->size(); i++)
                if (std::isfinite(message.data[i]))
                    (*received)[i] = message.data[i];
        };
        subscription_ = get_node()->create_subscription<std_msgs::msg::Float64MultiArray>(
            "~/reference", rclcpp::QoS(1).best_effort(), receive);
    }

    // Another callback can still refuse the change, so nothing is swapped before `apply`.
    rcl_interfaces::msg::SetParametersResult check(const std::vector<rclcpp::Parameter> &parameters)
    {
        static const std::set<std::string> fixed{"joints", "state_interface", "command_interface", "network_files",
                                                 "max_missed_cycles"};
        rcl_interfaces::msg::SetParametersResult result;
        const std::lock_guard lock(configuration_);
        checked_.reset();
        try {
            for (const auto &parameter : parameters) {
                if (active_ && fixed.count(parameter.get_name()))
                    throw Refusal(parameter.get_name() + " cannot change while active; only networks can");
                if (loop_ && parameter.get_name() == "networks")
                    checked_ = load(parameter.as_string_array());
            }
            result.successful = true;
        } catch (const std::exception &error) {
            result.successful = false;
            result.reason = error.what();
        }
        return result;
    }

    void apply(const std::vector<rclcpp::Parameter> &)
    {
        const std::lock_guard lock(configuration_);
        if (loop_ && checked_) {
            loop_->offer(std::move(checked_));
            RCLCPP_INFO(get_node()->get_logger(), "accepted a new design");
        }
    }

    // With nothing to command yet, the interface stays as it is.
    bool write(size_t joint, double command)
    {
        return !std::isfinite(command) || command_interfaces_[joint].set_value(command);
    }

    CallbackReturn stop()
    {
        bool written = true;
        if (active_.exchange(false))
            for (size_t i = 0; i < command_interfaces_.size(); i++)
                written &= write(i, loop_->axis(i).safe_command());
        if (!written)
            RCLCPP_ERROR(get_node()->get_logger(), "the safe command could not be written");
        return written ? CallbackReturn::SUCCESS : CallbackReturn::ERROR;
    }

    std::mutex configuration_; // between the parameter callbacks and configure or cleanup; never taken in a cycle
    Strings joints_, files_;
    std::string state_interface_, command_interface_;
    std::unique_ptr<ControlLoop> loop_;
    std::unique_ptr<Designs> checked_;
    std::atomic<bool> active_{false};
    std::vector<double> measurements_;
    std::shared_ptr<std::vector<std::atomic<double>>> received_;
    rclcpp::Subscription<std_msgs::msg::Float64MultiArray>::SharedPtr subscription_;
    rclcpp::node_interfaces::OnSetParametersCallbackHandle::SharedPtr check_handle_;
    rclcpp::node_interfaces::PostSetParametersCallbackHandle::SharedPtr apply_handle_;
};

} // namespace repetitive_control

PLUGINLIB_EXPORT_CLASS(repetitive_control::RepetitiveController, controller_interface::ChainableControllerInterface)
