// What needs threads, or a network that is worked out by hand. test/test_plugin_core.py compares the rest with Python.
#include <atomic>
#include <thread>

#include "allocations.hpp"
#include "checks.hpp"
#include "core/control_loop.hpp"
#include "core/diagnosis.hpp"
#include "core/gate.hpp"
#include "core/plant.hpp"
#include "core/publishers.hpp"
#include "networks.hpp"

using namespace repetitive_control;

namespace {

const Setup one_joint{{"a"}, rate, "position", "", 10};

Designs designs(const Law &law) { return load_designs({law.text()}, one_joint); }

struct Rig : ControlLoop {
    explicit Rig(const Law &law) : ControlLoop(one_joint, designs(law)) { start(); }

    double step(double measurement, double reference = NAN, double cycles = 1)
    {
        refer(0, reference);
        const long before = heap_calls();
        update(nanoseconds(cycles), &measurement);
        EXPECT_EQ(heap_calls(), before);
        return command(0);
    }
};

template <typename Action> bool refuses(Action action, const std::string &reason)
{
    try {
        action();
    } catch (const Refusal &refusal) {
        return mentions(refusal.what(), reason);
    }
    return false;
}

bool refuses_texts(const std::vector<std::string> &texts, const std::string &reason)
{
    return refuses([&] { load_designs(texts, {{"a", "b"}, rate}); }, reason);
}

// The steps that a plant takes in cycles that start at these times, counted in cycles.
std::vector<int> steps_at(const std::vector<double> &times, int max_missed = 10)
{
    Plant plant(summing_plant(), rate, max_missed);
    const int32_t count = plant.port("a", "position");
    plant.command(0, 1);
    std::vector<int> steps;
    for (size_t k = 0; k < times.size(); k++) {
        const double before = plant.value(count);
        plant.advance(nanoseconds(times[k]) - nanoseconds(k ? times[k - 1] : -50));
        steps.push_back(static_cast<int>(plant.value(count) - before));
    }
    return steps;
}

} // namespace

TEST(Loading, RefusesWithTheReason)
{
    const std::string good = Law().text();
    EXPECT_EQ(load_designs({good}, {{"a", "b"}, rate}).size(), 2u);
    EXPECT_TRUE(refuses_texts({good, good, good}, "3 networks for 2 joints"));
    EXPECT_TRUE(refuses_texts({good, with(&Law::step_rate, 101).text()}, "b: the network is made for 101 Hz"));
    EXPECT_TRUE(refuses_texts({summing_plant()}, "is a plant"));
    EXPECT_TRUE(refuses_texts({replaced(good, "network 1", "network 3")}, "format version"));
    EXPECT_TRUE(refuses_texts({replaced(good, "(demand)", "(remand)")}, "damaged"));
    for (size_t length = 0; length + 1 < good.size(); length += 7)
        EXPECT_TRUE(refuses_texts({good.substr(0, length)}, "does not load"));
    EXPECT_TRUE(refuses([&] { Plant(good, rate); }, "is a controller"));
    EXPECT_TRUE(refuses([] { read_file("no such file"); }, "no such file"));
}

TEST(Setup, TheCommandInterfaceFollowsTheStateInterfaceUnlessItIsGiven)
{
    EXPECT_EQ((::Setup{{"a"}, rate, "velocity"}.command_interface()), "velocity");
    EXPECT_EQ((::Setup{{"a"}, rate, "velocity", "effort"}.command_interface()), "effort");
}

TEST(Cycles, JitterIsNoMissedCycle)
{
    for (int max_missed : {0, 10})
        EXPECT_EQ(steps_at({0, 1.6, 2, 2.8, 4.4, 5}, max_missed), std::vector<int>(6, 1));
}

TEST(Cycles, MissedOnesAreMadeUpOnlyOnceAndOnlyUpToTheLimit)
{
    EXPECT_EQ(steps_at({0, 3.5, 4, 5}), (std::vector<int>{1, 3, 1, 1}));
    // A loop may also run its late cycles back to back.
    EXPECT_EQ(steps_at({0, 3.1, 3.11, 3.12, 4}), (std::vector<int>{1, 3, 0, 0, 1}));
    EXPECT_EQ(steps_at({0, 1.9, 2, 3}), (std::vector<int>{1, 2, 0, 1}));
    EXPECT_EQ(steps_at({0, 11, 23, 24, 5, 6}), (std::vector<int>{1, 11, 1, 1, 1, 1}));
}

TEST(Cycles, ThePhaseIsKeptAfterALateStart)
{
    for (double start : {0.0, 0.3, 0.5, 0.65}) {
        std::vector<double> times{start};
        for (int k = 1; k < 5000; k++)
            if (k < 100 || k % 37 > 2)
                times.push_back(k + (k % 5) * 0.13);
        const std::vector<int> steps = steps_at(times);
        int taken = 0;
        for (size_t k = 0; k < times.size(); k++)
            EXPECT_EQ(taken += steps[k], static_cast<int>(times[k]) + 1);
    }
}

TEST(Cycles, DriftIsFollowedBothWays)
{
    for (double length : {1 - 50e-6, 1 + 50e-6}) {
        std::vector<double> times(40000);
        for (size_t k = 0; k < times.size(); k++)
            times[k] = k * length;
        EXPECT_EQ(steps_at(times), std::vector<int>(times.size(), 1));
    }
}

TEST(Stepping, HoldsTheFirstMeasurementUntilAReferenceArrives)
{
    Rig rig(with(&Law::feedforward, 1));
    EXPECT_TRUE(std::isnan(rig.step(NAN)));
    EXPECT_EQ(rig.step(3), 3);
    EXPECT_EQ(rig.step(4), 3);
    EXPECT_EQ(rig.step(4, 5), 5);
    EXPECT_EQ(rig.step(NAN, INFINITY), 5);
    EXPECT_EQ(Rig(with(&Law::setpoint, 2, with(&Law::feedforward, 1))).step(3), 2);
}

TEST(Stepping, MissedCyclesAreLostSamplesAndAfterALongGapItLearnsAfresh)
{
    Rig rig(with(&Law::learning, 1));
    EXPECT_EQ(rig.step(0, 1), 1);
    EXPECT_EQ(rig.step(0, NAN, 11), 2);
    EXPECT_EQ(rig.report().joints[0].counts.lost, 10u);
    EXPECT_EQ(rig.step(0, NAN, 0.1), 2);
    rig.step(1, NAN, 12);
    EXPECT_EQ(rig.report().joints[0].counts.lost, 10u);
    for (int k = 0; k < 10; k++)
        rig.step(1);
    EXPECT_EQ(rig.command(0), 0);
}

TEST(Stepping, AStopGivesTheSafeCommandWithinTheLimitsAndNoneIfNothingRan)
{
    Rig follows(with(&Law::feedforward, 2, with(&Law::limit, 5)));
    follows.stop();
    EXPECT_TRUE(std::isnan(follows.command(0)));
    for (const auto &[reference, safe] : {std::pair{1, 2}, {4, 5}}) {
        follows.start();
        follows.step(0, reference);
        follows.stop();
        EXPECT_EQ(follows.command(0), safe);
    }
}

TEST(Swap, WaitsForTheNextSample)
{
    Law slow = with(&Law::bias, 4);
    slow.steps_per_sample = 3;
    Rig rig(slow);
    rig.step(0);
    // New limits hold from the new design's first step.
    rig.offer(designs(with(&Law::limit, 1, slow)));
    for (double command : {4, 4, 1, 1})
        EXPECT_EQ(rig.step(0), command);
}

TEST(Swap, OnlyTheNewestOfferIsTaken)
{
    Rig rig(with(&Law::bias, 4));
    rig.step(0);
    for (double limit : {1, 2, 3})
        rig.offer(designs(with(&Law::limit, limit, with(&Law::bias, 4))));
    rig.reset();
    EXPECT_EQ(rig.step(0), 3);
}

TEST(Swap, IsImmediateWhenNothingRuns)
{
    Rig rig(with(&Law::bias, 1));
    rig.offer(designs(with(&Law::bias, 2)));
    EXPECT_EQ(rig.step(0), 2);
    rig.stop();
    for (double bias : {3, 4, 5, 6})
        rig.offer(designs(with(&Law::bias, bias)));
    rig.start();
    EXPECT_EQ(rig.step(0), 6);
}

TEST(Threads, OffersAndReportsLoseNoStep)
{
    const Law counting = with(&Law::ramp, 1);
    Rig rig(counting);
    double count = rig.step(0);
    std::atomic<int> offers{0};
    std::atomic<bool> in_order{true};
    std::thread offering([&] {
        for (uint64_t samples = 0; offers < 300; offers++) {
            // Every other one keeps the controller of the one before.
            rig.offer(designs(with(&Law::limit, 1e15 + offers / 2, counting)));
            rig.freeze(false);
            const uint64_t now = rig.report().joints[0].counts.samples;
            in_order = in_order && now >= samples;
            samples = now;
        }
    });
    while (offers < 300)
        EXPECT_EQ(rig.step(0), ++count);
    offering.join();
    EXPECT_TRUE(in_order);
    EXPECT_EQ(static_cast<double>(rig.report().joints[0].counts.samples), count);
}

TEST(Threads, AGateClosesOnlyBetweenCycles)
{
    Gate gate;
    EXPECT_TRUE(!gate.enter() && !gate.close());
    gate.open();
    EXPECT_TRUE(gate.enter());
    std::atomic<bool> closing{false};
    bool has_left = false, closed_after = false;
    std::thread closer([&] {
        closing = true;
        closed_after = gate.close() && has_left;
    });
    while (!closing)
        std::this_thread::yield();
    has_left = true;
    gate.leave();
    closer.join();
    EXPECT_TRUE(closed_after && !gate.enter());
}

TEST(Publishers, OnlyTheFirstCopyOfAMessageIsNewAndNoneThatWasOvertaken)
{
    Publishers publishers;
    EXPECT_TRUE(publishers.is_new("a", 1) && publishers.is_new("a", 3) && publishers.is_new("b", 1));
    for (uint64_t number : {1, 2, 3})
        EXPECT_TRUE(!publishers.is_new("a", number));
    // One that goes on publishing is remembered among any number of others.
    for (uint64_t k = 4; k < 1000; k++)
        EXPECT_TRUE(publishers.is_new("a", k) && publishers.is_new(std::to_string(k), 1) && !publishers.is_new("a", k));
}

TEST(Diagnosis, IsDueOnceASecondAndWhenAStateChanges)
{
    Rig rig(Law{});
    Diagnosis diagnosis(one_joint);
    const auto is_due = [&](double seconds) { return !diagnosis.examine(rig.report(), seconds).statuses.empty(); };
    EXPECT_TRUE(is_due(0) && !is_due(0.9) && is_due(1));
    rig.step(0);
    EXPECT_TRUE(is_due(1.1) && !is_due(1.2));
    rig.stop();
    EXPECT_TRUE(is_due(1.3));
}

TEST(Plant, HoldsItsCommandAndMakesUpMissedCycles)
{
    Plant plant(summing_plant(), rate, 10);
    const int32_t position = plant.port("a", "position");
    plant.advance(nanoseconds(1));
    EXPECT_EQ(plant.value(position), 0);
    plant.command(plant.input("a"), 2);
    plant.command(plant.input("a"), NAN);
    plant.advance(nanoseconds(3));
    EXPECT_EQ(plant.value(position), 6);
    plant.advance(nanoseconds(50));
    EXPECT_EQ(plant.value(position), 8);
    EXPECT_TRUE(refuses([&] { plant.port("a", "effort"); }, "only: a/position"));
    EXPECT_TRUE(refuses([&] { plant.input("b"); }, "only for: a"));
}
