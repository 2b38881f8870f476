// Fake hardware that simulates an exported plant.
#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <hardware_interface/system_interface.hpp>
#include <pluginlib/class_list_macros.hpp>
#include <rclcpp/logging.hpp>

#include "core/plant.hpp"

namespace repetitive_control {

using hardware_interface::CallbackReturn;
using hardware_interface::return_type;

class NetworkSystem : public hardware_interface::SystemInterface {
public:
    // The argument changed in ros2_control 4.34, which brought this header.
#if __has_include(<hardware_interface/types/hardware_component_interface_params.hpp>)
    using InitArgument = hardware_interface::HardwareComponentInterfaceParams;
#else
    using InitArgument = hardware_interface::HardwareInfo;
#endif
    using SystemInterface::on_init;

    CallbackReturn on_init(const InitArgument &argument) override
    {
        if (SystemInterface::on_init(argument) != CallbackReturn::SUCCESS)
            return CallbackReturn::ERROR;
        try {
            const auto file = info_.hardware_parameters.find("network_file");
            if (file == info_.hardware_parameters.end())
                throw Refusal("the hardware parameter network_file is missing");
            plant_.emplace(read_file(file->second), info_.rw_rate, max_missed_cycles());
            connect();
        } catch (const std::exception &error) {
            RCLCPP_ERROR(get_logger(), "%s", error.what());
            return CallbackReturn::ERROR;
        }
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_configure(const rclcpp_lifecycle::State &) override
    {
        active_ = false;
        plant_->reset();
        for (const auto &name : commands_)
            set_command(name, std::numeric_limits<double>::quiet_NaN());
        show_state();
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_activate(const rclcpp_lifecycle::State &) override
    {
        plant_->resume();
        active_ = true;
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override
    {
        active_ = false;
        return CallbackReturn::SUCCESS;
    }

    // The plant moves here, because only now is it known for how long the last command was held.
    return_type read(const rclcpp::Time &, const rclcpp::Duration &period) override
    {
        if (active_) {
            plant_->advance(period.nanoseconds());
            show_state();
        }
        return return_type::OK;
    }

    return_type write(const rclcpp::Time &, const rclcpp::Duration &) override
    {
        for (size_t input = 0; active_ && input < commands_.size(); input++)
            plant_->command(input, get_command(commands_[input]));
        return return_type::OK;
    }

private:
    int max_missed_cycles() const
    {
        const auto given = info_.hardware_parameters.find("max_missed_cycles");
        if (given == info_.hardware_parameters.end())
            return default_max_missed_cycles;
        const std::string &text = given->second;
        int cycles = -1;
        const char *end = std::from_chars(text.data(), text.data() + text.size(), cycles).ptr;
        if (end != text.data() + text.size() || cycles < 0 || cycles == std::numeric_limits<int>::max())
            throw Refusal("max_missed_cycles: '" + text + "' is not a count");
        return cycles;
    }

    void connect()
    {
        if (!info_.sensors.empty() || !info_.gpios.empty())
            throw Refusal("the plant has only joints, and no sensor or gpio");
        commands_.resize(plant_->commanded().size());
        for (const auto &joint : info_.joints) {
            for (const auto &state : joint.state_interfaces)
                states_.emplace_back(joint.name + "/" + state.name, plant_->port(joint.name, state.name));
            if (joint.command_interfaces.size() > 1)
                throw Refusal("joint '" + joint.name + "' has several command interfaces, but the plant takes one");
            for (const auto &command : joint.command_interfaces)
                commands_[plant_->input(joint.name)] = joint.name + "/" + command.name;
        }
        for (size_t input = 0; input < commands_.size(); input++)
            if (commands_[input].empty())
                throw Refusal("the plant needs a command interface on joint '" + plant_->commanded()[input] + "'");
    }

    void show_state()
    {
        for (const auto &[name, port] : states_)
            set_state(name, plant_->value(port));
    }

    std::optional<Plant> plant_;
    std::vector<std::pair<std::string, int32_t>> states_; // an interface and its port
    std::vector<std::string> commands_;                   // the interface of each input
    bool active_ = false;
};

} // namespace repetitive_control

PLUGINLIB_EXPORT_CLASS(repetitive_control::NetworkSystem, hardware_interface::SystemInterface)
