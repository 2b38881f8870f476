#include <gtest/gtest.h>

#include <hardware_interface/resource_manager.hpp>
#include <lifecycle_msgs/msg/state.hpp>
#include <rclcpp/rclcpp.hpp>

#include "networks.hpp"

using lifecycle_msgs::msg::State;

class System : public testing::Test {
protected:
    static void SetUpTestSuite() { rclcpp::init(0, nullptr); }
    static void TearDownTestSuite() { rclcpp::shutdown(); }
    void TearDown() override { std::remove(path.c_str()); }

    bool load(const std::string &network, const std::string &description)
    {
        saved(path, network);
        manager = std::make_unique<hardware_interface::ResourceManager>(std::make_shared<rclcpp::Clock>(),
                                                                        rclcpp::get_logger("test"));
        return manager->load_and_initialize_components(description, rate);
    }

    // What it logs as it refuses.
    std::string refusal(const std::string &network, const std::string &description)
    {
        testing::internal::CaptureStderr();
        const bool loaded = load(network, description);
        const std::string log = testing::internal::GetCapturedStderr();
        return loaded ? "" : log;
    }

    void go_to(uint8_t id, const std::string &label)
    {
        rclcpp_lifecycle::State state(id, label);
        ASSERT_EQ(manager->set_component_state("machine", state), hardware_interface::return_type::OK);
    }

    double position_after(double command, double cycles = 1)
    {
        const auto period = rclcpp::Duration::from_seconds(cycles * cycle);
        EXPECT_TRUE(manager->claim_command_interface("a/velocity").set_value(command));
        manager->write(rclcpp::Time(), period);
        manager->read(rclcpp::Time(), period);
        return manager->claim_state_interface("a/position").get_optional().value();
    }

    const std::string path = testing::TempDir() + "network_system.network";
    const std::string command = "<command_interface name='velocity'/>";
    const std::string urdf =
        "<robot name='rig'><link name='base'/><link name='arm'/>"
        "<joint name='a' type='continuous'><parent link='base'/><child link='arm'/></joint>"
        "<ros2_control name='machine' type='system'><hardware>"
        "<plugin>repetitive_control_plugins/NetworkSystem</plugin>"
        "<param name='network_file'>" + path + "</param><param name='max_missed_cycles'>10</param></hardware>"
        "<joint name='a'>" + command + "<state_interface name='position'/></joint></ros2_control></robot>";
    std::unique_ptr<hardware_interface::ResourceManager> manager;
};

TEST_F(System, StepsWithTheCyclesAndHoldsOverNaN)
{
    ASSERT_TRUE(load(summing_plant(), urdf));
    go_to(State::PRIMARY_STATE_ACTIVE, "active");
    EXPECT_EQ(position_after(NAN), 0);
    EXPECT_EQ(position_after(2), 2);
    EXPECT_EQ(position_after(NAN), 4);
    EXPECT_EQ(position_after(1, 3), 7);
    EXPECT_EQ(position_after(1, 20), 8);
}

TEST_F(System, PausesWhileInactiveAndIsResetByConfiguring)
{
    ASSERT_TRUE(load(summing_plant(), urdf));
    go_to(State::PRIMARY_STATE_ACTIVE, "active");
    EXPECT_EQ(position_after(2), 2);
    go_to(State::PRIMARY_STATE_INACTIVE, "inactive");
    manager->read(rclcpp::Time(), rclcpp::Duration::from_seconds(cycle));
    go_to(State::PRIMARY_STATE_ACTIVE, "active");
    EXPECT_EQ(position_after(1), 3);
    go_to(State::PRIMARY_STATE_UNCONFIGURED, "unconfigured");
    go_to(State::PRIMARY_STATE_ACTIVE, "active");
    EXPECT_EQ(position_after(NAN), 0);
}

TEST_F(System, RefusesWithTheReason)
{
    const std::string plant = summing_plant();
    EXPECT_PRED2(mentions, refusal(Law().text(), urdf), "is a controller");
    EXPECT_PRED2(mentions, refusal(summing_plant(50), urdf), "made for 50 Hz");
    EXPECT_PRED2(mentions, refusal(plant, replaced(urdf, path, "nowhere")), "cannot read");
    EXPECT_PRED2(mentions, refusal(plant, replaced(urdf, "network_file", "file")), "network_file is missing");
    EXPECT_PRED2(mentions, refusal(plant, replaced(urdf, ">10<", ">ten<")), "not a count");
    EXPECT_PRED2(mentions, refusal(plant, replaced(urdf, "'position'", "'effort'")), "no state 'a/effort'");
    EXPECT_PRED2(mentions, refusal(plant, replaced(urdf, command, "")), "needs a command interface");
    EXPECT_PRED2(mentions, refusal(plant, replaced(urdf, command, command + "<command_interface name='effort'/>")),
                 "several command interfaces");
}
