#include <gtest/gtest.h>

#include <controller_interface/chainable_controller_interface.hpp>
#include <lifecycle_msgs/msg/state.hpp>
#include <pluginlib/class_loader.hpp>
#include <rclcpp/rclcpp.hpp>
#include <sensor_msgs/msg/joint_state.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>

#include "allocations.hpp"
#include "networks.hpp"

using controller_interface::ChainableControllerInterface;
using controller_interface::return_type;
using hardware_interface::CommandInterface;
using hardware_interface::StateInterface;
using lifecycle_msgs::msg::State;
using Strings = std::vector<std::string>;

class Controller : public testing::Test {
protected:
    static void SetUpTestSuite() { rclcpp::init(0, nullptr); }
    static void TearDownTestSuite() { rclcpp::shutdown(); }

    bool configure(const Strings &networks, std::vector<rclcpp::Parameter> parameters = {})
    {
        controller = loader.createSharedInstance("repetitive_control_plugins/RepetitiveController");
        parameters.insert(parameters.begin(), {{"joints", Strings{"a", "b"}}, {"networks", networks}});
        const auto options = controller->define_custom_node_options().parameter_overrides(parameters);
        EXPECT_EQ(controller->init("repetitive", "", rate, "", options), return_type::OK);
        return controller->configure().id() == State::PRIMARY_STATE_INACTIVE;
    }

    void activate(bool chained = true, uint8_t expected = State::PRIMARY_STATE_ACTIVE)
    {
        references = controller->export_reference_interfaces();
        ASSERT_TRUE(controller->set_chained_mode(chained));
        std::vector<hardware_interface::LoanedCommandInterface> lent_commands;
        std::vector<hardware_interface::LoanedStateInterface> lent_states;
        for (int i = 0; i < 2; i++) {
            lent_commands.emplace_back(commands[i], nullptr);
            lent_states.emplace_back(states[i], nullptr);
        }
        controller->assign_interfaces(std::move(lent_commands), std::move(lent_states));
        ASSERT_EQ(controller->get_node()->activate().id(), expected);
    }

    void deactivate()
    {
        ASSERT_EQ(controller->get_node()->deactivate().id(), State::PRIMARY_STATE_INACTIVE);
        controller->release_interfaces();
    }

    void update(int count = 1, double cycles = 1, return_type expected = return_type::OK)
    {
        const rclcpp::Time time;
        const auto period = rclcpp::Duration::from_seconds(cycles * cycle);
        const long before = heap_calls();
        while (count--)
            ASSERT_EQ(controller->update(time, period), expected);
        EXPECT_EQ(heap_calls(), before);
    }

    auto set(const std::string &name, const Strings &value)
    {
        return controller->get_node()->set_parameter({name, value});
    }

    const Law follow = with(&Law::feedforward, 1);
    std::vector<double> measured{1, 2}, commanded{-9, -9};
    StateInterface::SharedPtr states[2] = {std::make_shared<StateInterface>("a", "position", &measured[0]),
                                           std::make_shared<StateInterface>("b", "position", &measured[1])};
    CommandInterface::SharedPtr commands[2] = {std::make_shared<CommandInterface>("a", "position", &commanded[0]),
                                               std::make_shared<CommandInterface>("b", "position", &commanded[1])};
    pluginlib::ClassLoader<ChainableControllerInterface> loader{"controller_interface",
                                                                "controller_interface::ChainableControllerInterface"};
    std::shared_ptr<ChainableControllerInterface> controller;
    std::vector<CommandInterface::SharedPtr> references;
};

TEST_F(Controller, ClaimsAndExportsInterfacesByItsParameters)
{
    ASSERT_TRUE(configure({follow.text()}, {{"state_interface", "velocity"}, {"command_interface", "effort"}}));
    EXPECT_EQ(controller->state_interface_configuration().names, (Strings{"a/velocity", "b/velocity"}));
    EXPECT_EQ(controller->command_interface_configuration().names, (Strings{"a/effort", "b/effort"}));
    references = controller->export_reference_interfaces();
    ASSERT_EQ(references.size(), 2u);
    EXPECT_EQ(references[1]->get_name(), "repetitive/b/effort");
    ASSERT_TRUE(configure({follow.text()}, {{"state_interface", "velocity"}}));
    EXPECT_EQ(controller->command_interface_configuration().names, (Strings{"a/velocity", "b/velocity"}));
}

TEST_F(Controller, ClaimsEachAngleOnce)
{
    const rclcpp::Parameter angles{"angle_joints", Strings{"b", "cam", "cam"}};
    ASSERT_TRUE(configure({follow.text()}, {angles}));
    EXPECT_EQ(controller->state_interface_configuration().names, (Strings{"a/position", "b/position", "cam/position"}));
    ASSERT_TRUE(configure({follow.text()}, {angles, {"state_interface", "velocity"}}));
    EXPECT_EQ(controller->state_interface_configuration().names,
              (Strings{"a/velocity", "b/velocity", "b/position", "cam/position"}));
}

TEST_F(Controller, RefusesToConfigureWithBadInput)
{
    const std::string good = follow.text();
    EXPECT_FALSE(configure({}));
    EXPECT_FALSE(configure({good, good, good}));
    EXPECT_FALSE(configure({with(&Law::step_rate, 2 * rate).text()}));
    EXPECT_FALSE(configure({summing_plant()}));
    EXPECT_FALSE(configure({good.substr(0, good.size() / 2)}));
    EXPECT_FALSE(configure({replaced(good, "network 1", "network 3")}));
    EXPECT_FALSE(configure({}, {{"network_files", Strings{"no such file"}}}));
    EXPECT_FALSE(configure({good}, {{"joints", Strings{"a", "a"}}}));
    EXPECT_FALSE(configure({good}, {{"max_missed_cycles", -1}}));
}

TEST_F(Controller, TextsOverrideFilesUntilTheyAreEmptied)
{
    const Strings files{saved(testing::TempDir() + "repetitive_controller.network", with(&Law::bias, 5).text())};
    ASSERT_TRUE(configure({follow.text()}, {{"network_files", files}}));
    activate();
    update();
    EXPECT_EQ(commanded, measured);
    deactivate();
    ASSERT_EQ(controller->get_node()->cleanup().id(), State::PRIMARY_STATE_UNCONFIGURED);
    ASSERT_TRUE(set("networks", {}).successful);
    ASSERT_EQ(controller->configure().id(), State::PRIMARY_STATE_INACTIVE);
    activate();
    update();
    EXPECT_EQ(commanded, (std::vector<double>{5, 5}));
    std::remove(files[0].c_str());
}

TEST_F(Controller, AddsItsCorrectionToAChainedReference)
{
    ASSERT_TRUE(configure({with(&Law::learning, 0.5, follow).text(), follow.text()}));
    activate();
    ASSERT_TRUE(references[0]->set_value(3.0) && references[1]->set_value(4.0));
    update();
    EXPECT_EQ(commanded, (std::vector<double>{3 + 0.5 * (3 - 1), 4}));
}

TEST_F(Controller, ListensOnItsTopicWhenNotChained)
{
    ASSERT_TRUE(configure({follow.text()}));
    activate(false);
    const auto node = std::make_shared<rclcpp::Node>("sender");
    const auto publisher = node->create_publisher<std_msgs::msg::Float64MultiArray>("/repetitive/reference", 1);
    rclcpp::executors::SingleThreadedExecutor executor;
    executor.add_node(controller->get_node()->get_node_base_interface());
    const auto send = [&](const std::vector<double> &data) {
        publisher->publish(std_msgs::msg::Float64MultiArray().set__data(data));
        executor.spin_once(std::chrono::milliseconds(20));
        update();
    };
    for (int tries = 0; tries < 1000 && commanded[0] != 7; tries++)
        send({7, NAN});
    for (int k = 0; k < 5; k++)
        send({8});
    EXPECT_EQ(commanded, (std::vector<double>{7, 2}));
    deactivate();
    activate(false);
    update();
    EXPECT_EQ(commanded, measured);
}

TEST_F(Controller, PublishesItsSignalsWithoutAllocating)
{
    using sensor_msgs::msg::JointState;
    ASSERT_TRUE(configure({follow.text()}));
    activate();
    ASSERT_TRUE(references[0]->set_value(3.0));
    JointState shown;
    const auto node = std::make_shared<rclcpp::Node>("plotter");
    const auto subscription =
        node->create_subscription<JointState>("/repetitive/signals", 1, [&](const JointState &it) { shown = it; });
    rclcpp::executors::SingleThreadedExecutor executor;
    executor.add_node(controller->get_node()->get_node_base_interface());
    executor.add_node(node);
    for (int tries = 0; tries < 3000 && shown.name.empty(); tries++) {
        update();
        executor.spin_once(std::chrono::milliseconds(20));
    }
    EXPECT_EQ(shown.name,
              (Strings{"a/reference", "a/error", "a/correction", "b/reference", "b/error", "b/correction"}));
    ASSERT_EQ(shown.position.size(), 6u);
    EXPECT_EQ(shown.position[1], 3 - 1);
}

TEST_F(Controller, WritesNothingUntilEachJointIsMeasuredAndCountsMissedCycles)
{
    ASSERT_TRUE(configure({with(&Law::ramp, 1).text()}));
    activate();
    measured[1] = NAN;
    update(5);
    EXPECT_EQ(commanded, (std::vector<double>{-9, -9}));
    measured[1] = 2;
    update();
    update(1, 5);
    EXPECT_EQ(commanded, (std::vector<double>{6, 6}));
}

TEST_F(Controller, StopsWithTheSafeCommandAndStartsAfresh)
{
    const Law counting = with(&Law::ramp, 1);
    const Law given = with(&Law::safe_offset, 0.25, counting), following = with(&Law::feedforward, 3, counting);
    ASSERT_TRUE(configure({given.text(), following.text()}));
    activate();
    update(10);
    deactivate();
    EXPECT_EQ(commanded, (std::vector<double>{0.25, 3 * 2}));
    activate();
    update();
    EXPECT_EQ(commanded, (std::vector<double>{1, 3 * 2 + 1}));
}

TEST_F(Controller, AStaleSensorIsAnErrorUntilTheNextActivation)
{
    ASSERT_TRUE(configure({with(&Law::learning, 1, follow).text()}));
    activate();
    ASSERT_TRUE(references[0]->set_value(3.0));
    update();
    measured[0] = NAN;
    update(rate / 2);
    EXPECT_EQ(commanded[0], 3 + 2);
    update(1, 1, return_type::ERROR);
    EXPECT_EQ(commanded[0], 3);
    measured[0] = -1;
    update(5, 1, return_type::ERROR);
    EXPECT_EQ(commanded[0], 3);
    deactivate();
    activate();
    update();
    EXPECT_EQ(commanded, measured);
}

TEST_F(Controller, ANewStructureIsConfiguredBeforeItIsActivated)
{
    ASSERT_TRUE(configure({follow.text()}));
    ASSERT_TRUE(set("joints", {"b", "a"}).successful);
    activate(true, State::PRIMARY_STATE_INACTIVE);
    controller->release_interfaces();
    ASSERT_EQ(controller->get_node()->cleanup().id(), State::PRIMARY_STATE_UNCONFIGURED);
    ASSERT_EQ(controller->configure().id(), State::PRIMARY_STATE_INACTIVE);
    EXPECT_EQ(controller->state_interface_configuration().names, (Strings{"b/position", "a/position"}));
    activate();
}

TEST_F(Controller, SwapsAllJointsOrNone)
{
    ASSERT_TRUE(configure({follow.text()}));
    activate();
    update();
    const std::string limited = with(&Law::limit, 0.5, follow).text();
    const auto refused = set("networks", {limited, with(&Law::step_rate, 50).text()});
    EXPECT_FALSE(refused.successful);
    EXPECT_TRUE(mentions(refused.reason, "b: the network is made for 50 Hz")) << refused.reason;
    EXPECT_FALSE(set("joints", {"a"}).successful);
    update(200);
    EXPECT_EQ(commanded, measured);

    const long before = heap_calls();
    ASSERT_TRUE(set("networks", {limited}).successful);
    EXPECT_GT(heap_calls(), before); // so the count does see the libraries
    update();
    EXPECT_EQ(commanded, (std::vector<double>{0.5, 0.5}));
}
