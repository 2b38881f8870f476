// Runs exported designs in the controller manager, alone or behind another controller.
#include <chrono>
#include <cmath>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <controller_interface/chainable_controller_interface.hpp>
#include <pluginlib/class_list_macros.hpp>

#include "autotune_services.hpp"
#include "core/control_loop.hpp"
#include "core/gate.hpp"
#include "diagnostics.hpp"
#include "input_topics.hpp"
#include "learning_services.hpp"
#include "parameters.hpp"
#include "signals.hpp"

namespace repetitive_control {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using controller_interface::return_type;

class RepetitiveController : public controller_interface::ChainableControllerInterface {
public:
    CallbackReturn on_init() override
    {
        try {
            parameters_.emplace(*get_node());
        } catch (const std::exception &error) {
            return refuse(error.what(), CallbackReturn::ERROR);
        }
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_configure(const rclcpp_lifecycle::State &) override
    {
        try {
            loop_ = parameters_->configure(get_update_rate());
            setup_ = loop_->setup();
            connect(*get_node());
        } catch (const std::exception &error) {
            release();
            return refuse(error.what());
        }
        states_.assign(setup_.states().size(), NAN);
        reference_interfaces_.assign(setup_.joints.size(), NAN);
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_activate(const rclcpp_lifecycle::State &) override
    {
        if (state_interfaces_.size() != states_.size() || command_interfaces_.size() != setup_.joints.size())
            return refuse("each joint needs one state and one command interface, and each angle a position");
        if (!parameters_->activate())
            return refuse("the joints, an interface or max_missed_cycles have changed; configure the controller again");
        trial_->cancel("the controller was deactivated"); // if the timer has not yet
        loop_->start(is_in_chained_mode() ? reference_interfaces_.data() : nullptr);
        failed_ = false;
        gate_.open();
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override
    {
        if (!gate_.close())
            return CallbackReturn::SUCCESS;
        loop_->stop();
        parameters_->deactivate();
        if (!write_commands())
            return refuse("the safe command could not be written", CallbackReturn::ERROR);
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_cleanup(const rclcpp_lifecycle::State &state) override
    {
        on_deactivate(state);
        // A fault since the timer last ran would go unsaid.
        if (diagnostics_)
            diagnostics_->publish();
        release();
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_shutdown(const rclcpp_lifecycle::State &state) override { return on_cleanup(state); }
    CallbackReturn on_error(const rclcpp_lifecycle::State &state) override { return on_cleanup(state); }

    InterfaceConfiguration command_interface_configuration() const override
    {
        std::vector<std::string> names;
        for (const auto &joint : setup_.joints)
            names.push_back(joint + "/" + setup_.command_interface());
        return claim(names);
    }

    InterfaceConfiguration state_interface_configuration() const override { return claim(setup_.states()); }

protected:
    std::vector<hardware_interface::CommandInterface> on_export_reference_interfaces() override
    {
        std::vector<hardware_interface::CommandInterface> interfaces;
        for (size_t i = 0; i < reference_interfaces_.size(); i++)
            interfaces.emplace_back(std::string(get_node()->get_name()) + "/" + setup_.joints[i],
                                    setup_.command_interface(), &reference_interfaces_[i]);
        return interfaces;
    }

    // The subscription gives its references to the loop.
    return_type update_reference_from_subscribers(const rclcpp::Time &, const rclcpp::Duration &) override
    {
        return return_type::OK;
    }

    return_type update_and_write_commands(const rclcpp::Time &time, const rclcpp::Duration &period) override
    {
        if (!gate_.enter())
            return return_type::OK;
        // The manager hears of an asynchronous controller's error a cycle late, and the loop must not start meanwhile.
        if (!failed_) {
            for (size_t i = 0; i < states_.size(); i++)
                states_[i] = state_interfaces_[i].get_optional().value_or(NAN);
            failed_ = !loop_->update(period.nanoseconds(), states_.data(), time.nanoseconds());
            // A write fails only while another thread holds the interface. The next cycle or the stop writes again.
            write_commands();
            if (loop_->running())
                signals_->show(*loop_, time);
        }
        const return_type result = failed_ ? return_type::ERROR : return_type::OK;
        gate_.leave();
        return result;
    }

private:
    CallbackReturn refuse(const char *reason, CallbackReturn result = CallbackReturn::FAILURE)
    {
        RCLCPP_ERROR(get_node()->get_logger(), "%s", reason);
        return result;
    }

    static InterfaceConfiguration claim(const std::vector<std::string> &names)
    {
        return {controller_interface::interface_configuration_type::INDIVIDUAL, names};
    }

    void connect(Node &node)
    {
        signals_.emplace(node, setup_);
        subscriptions_ = subscribe_to_inputs(node, loop_);
        services_ = offer_learning_services(node, loop_);
        trial_ = std::make_shared<Trial>(loop_);
        autotune_.emplace(node, trial_);
        diagnostics_ = std::make_shared<Diagnostics>(node, loop_, trial_);
        timer_ = node.create_wall_timer(std::chrono::milliseconds(100), [own = diagnostics_] { own->publish(); });
    }

    void release()
    {
        timer_.reset();
        diagnostics_.reset();
        autotune_.reset();
        trial_.reset();
        services_.clear();
        subscriptions_.clear();
        signals_.reset();
        if (parameters_) // or else on_init has failed
            parameters_->release();
        loop_.reset();
    }

    // With nothing to command, an interface stays as it is.
    bool write_commands()
    {
        bool written = true;
        for (size_t i = 0; i < command_interfaces_.size(); i++)
            written &= std::isnan(loop_->command(i)) || command_interfaces_[i].set_value(loop_->command(i));
        return written;
    }

    std::optional<Parameters> parameters_;
    Setup setup_{};
    std::shared_ptr<ControlLoop> loop_;
    Gate gate_;
    bool failed_ = false;
    std::vector<double> states_;

    std::optional<Signals> signals_;
    Subscriptions subscriptions_;
    std::vector<rclcpp::ServiceBase::SharedPtr> services_;
    std::shared_ptr<Trial> trial_;
    std::optional<AutotuneServices> autotune_;
    std::shared_ptr<Diagnostics> diagnostics_;
    rclcpp::TimerBase::SharedPtr timer_;
};

} // namespace repetitive_control

PLUGINLIB_EXPORT_CLASS(repetitive_control::RepetitiveController, controller_interface::ChainableControllerInterface)
