#include <atomic>
#include <thread>

#include "allocations.hpp"
#include "checks.hpp"
#include "core/control_loop.hpp"
#include "core/plant.hpp"
#include "networks.hpp"

using namespace repetitive_control;

namespace {

std::unique_ptr<Designs> designs(const Law &law) { return load_designs({law.text()}, {"a"}, rate); }

struct Rig : ControlLoop {
    explicit Rig(const Law &law, int max_missed = 10) : ControlLoop(designs(law), rate, max_missed) {}

    double step(double measurement, double reference = NAN, double cycles = 1)
    {
        const long before = heap_calls();
        update(cycles * cycle, &measurement, &reference);
        EXPECT_EQ(heap_calls(), before);
        return axis(0).command();
    }

    double run(int steps, double measurement = 0)
    {
        while (steps--)
            step(measurement);
        return axis(0).command();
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
    return refuses([&] { load_designs(texts, {"a", "b"}, rate); }, reason);
}

// The steps for cycles that start at these times, counted in cycles.
std::vector<int> steps_at(const std::vector<double> &times)
{
    CycleClock clock(rate, 10);
    std::vector<int> steps;
    for (size_t k = 0; k < times.size(); k++)
        steps.push_back(clock.advance((times[k] - (k ? times[k - 1] : -50)) * cycle).steps);
    return steps;
}

} // namespace

TEST(Loading, RefusesWithTheReason)
{
    const std::string good = Law().text();
    EXPECT_EQ(load_designs({good}, {"a", "b"}, rate)->size(), 2u);
    EXPECT_TRUE(refuses_texts({good, good, good}, "3 networks for 2 joints"));
    EXPECT_TRUE(refuses_texts({good, with(&Law::step_rate, 101).text()}, "b: the network is made for 101 Hz"));
    EXPECT_TRUE(refuses_texts({summing_plant()}, "is a plant"));
    EXPECT_TRUE(refuses_texts({replaced(good, "network 1", "network 2")}, "format version"));
    EXPECT_TRUE(refuses_texts({replaced(good, "(demand)", "(remand)")}, "damaged"));
    for (size_t length = 0; length + 1 < good.size(); length += 7)
        EXPECT_TRUE(refuses_texts({good.substr(0, length)}, "does not load"));
    EXPECT_TRUE(refuses([&] { Plant(good, rate); }, "is a controller"));
    EXPECT_TRUE(refuses([] { read_file("no such file"); }, "no such file"));
}

TEST(Clock, JitterIsNoMissedCycle)
{
    EXPECT_EQ(steps_at({0, 1.7, 2, 2.8, 4.4, 5}), std::vector<int>(6, 1));
}

TEST(Clock, MakesUpMissedCyclesOnlyOnce)
{
    EXPECT_EQ(steps_at({0, 3.5, 4, 5}), (std::vector<int>{1, 3, 1, 1}));
    // A loop may also run its late cycles back to back.
    EXPECT_EQ(steps_at({0, 3.1, 3.11, 3.12, 4}), (std::vector<int>{1, 3, 0, 0, 1}));
    EXPECT_EQ(steps_at({0, 1.9, 2, 3}), (std::vector<int>{1, 2, 0, 1}));
    EXPECT_EQ(steps_at({0, 11, 23, 24, 5, 6}), (std::vector<int>{1, 11, 1, 1, 1, 1}));
}

TEST(Clock, KeepsItsPhaseAfterALateStart)
{
    for (double start : {0.0, 0.3, 0.5, 0.7}) {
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

TEST(Stepping, HoldsTheFirstMeasurementUntilAReferenceArrives)
{
    Rig rig(with(&Law::feedforward, 1));
    EXPECT_TRUE(std::isnan(rig.step(NAN)));
    EXPECT_EQ(rig.step(3), 3);
    EXPECT_EQ(rig.step(4), 3);
    EXPECT_EQ(rig.step(4, 5), 5);
    EXPECT_EQ(rig.step(NAN, INFINITY), 5);
    rig.restart();
    EXPECT_EQ(rig.step(7), 7);
    EXPECT_EQ(Rig(with(&Law::setpoint, 2, with(&Law::feedforward, 1))).step(3), 2);
}

TEST(Stepping, SamplesOnEveryThirdStepFromTheFirstMeasurement)
{
    Law law = with(&Law::learning, 1);
    law.steps_per_sample = 3;
    Rig rig(law);
    rig.step(NAN, 0);
    for (int k = 0; k < 6; k++)
        EXPECT_EQ(rig.step(-1 - k), k < 3 ? 1 : 1 + 4);
}

TEST(Stepping, MissedCyclesAreLostSamplesAndALongGapStartsAfresh)
{
    Rig rig(with(&Law::ramp, 100, with(&Law::learning, 1)));
    EXPECT_EQ(rig.step(0, 1), 101);
    EXPECT_EQ(rig.step(NAN), 201);
    EXPECT_EQ(rig.step(0, NAN, 4), 602);
    EXPECT_EQ(rig.step(0, NAN, 12), 101);
}

TEST(Stepping, TheSafeCommandStaysWithinTheLimits)
{
    Rig follows(with(&Law::safe_gain, 2, with(&Law::limit, 5)));
    EXPECT_TRUE(std::isnan(follows.axis(0).safe_command()));
    follows.step(0, 1);
    EXPECT_EQ(follows.axis(0).safe_command(), 2);
    follows.step(0, 4);
    EXPECT_EQ(follows.axis(0).safe_command(), 5);
    EXPECT_EQ(Rig(with(&Law::safe_offset, 0.5)).axis(0).safe_command(), 0.5);
}

TEST(Swap, KeepsWhatWasLearnedOnlyForTheSameRoleAndLine)
{
    const Law old = with(&Law::learning, 1);
    Law renamed = old;
    renamed.role = "other";
    const std::pair<Law, double> cases[] = {
        {with(&Law::frequency, 8.3, old), 3}, {with(&Law::frequency, 8.5, old), 0}, {renamed, 0}};
    for (const auto &[law, kept] : cases) {
        Rig rig(old);
        rig.step(-3, 0);
        rig.offer(designs(law));
        EXPECT_EQ(rig.step(0), 3);
        EXPECT_EQ(rig.run(101), kept);
    }
}

TEST(Swap, FadesAsHalfACosine)
{
    Rig rig(with(&Law::bias, 1));
    rig.step(0);
    rig.offer(designs(with(&Law::bias, 3)));
    for (int k = 0; k <= 100; k++)
        EXPECT_NEAR(rig.step(0), 2 - std::cos(std::acos(-1) * k / 100), 1e-12);
}

TEST(Swap, TheIntegratorTakesUpAMeanThatTheOldCorrectionHeld)
{
    Law next = with(&Law::ki, 0.01);
    next.integrates = true;
    next.role = "other";
    Rig rig(with(&Law::learning, 1));
    rig.step(-3, 0);
    rig.offer(designs(next));
    for (int k = 0; k < 200; k++)
        EXPECT_NEAR(rig.step(0), 3, 1e-12);
    EXPECT_TRUE(!rig.axis(0).swapping());
}

TEST(Swap, WaitsForTheNextSample)
{
    Law slow = with(&Law::bias, 4);
    slow.steps_per_sample = 3;
    Rig rig(slow);
    rig.step(0);
    // New limits hold from the new design's first step.
    rig.offer(designs(with(&Law::limit, 1)));
    for (double command : {4, 4, 1, 1})
        EXPECT_EQ(rig.step(0), command);
}

TEST(Swap, DuringAFadeTheNewestOfferFollowsSoonAndSmoothly)
{
    Rig rig(with(&Law::frequency, 0.5));
    rig.step(0);
    rig.offer(designs(with(&Law::bias, 1)));
    double last = rig.run(400);
    rig.offer(designs(with(&Law::bias, 50)));
    rig.offer(designs(with(&Law::bias, 2)));
    for (int k = 0; k < 64 + 102; k++) {
        const double command = rig.step(0);
        EXPECT_NEAR(command, last, 1.58 / 64);
        last = command;
    }
    EXPECT_EQ(last, 2);
}

TEST(Swap, NeedsNoFadeWhenNothingRuns)
{
    Rig rig(with(&Law::bias, 1));
    rig.offer(designs(with(&Law::bias, 2)));
    EXPECT_EQ(rig.step(0), 2);
    rig.offer(designs(with(&Law::bias, 3)));
    rig.restart();
    EXPECT_EQ(rig.step(0), 3);
}

TEST(Swap, OffersFromAnotherThreadLoseNoStep)
{
    const Law counting = with(&Law::ramp, 1);
    Rig rig(counting);
    double count = rig.step(0);
    std::atomic<int> offers{0};
    std::thread offering([&] {
        for (; offers < 300; offers++)
            rig.offer(designs(counting));
    });
    while (offers < 300)
        EXPECT_EQ(rig.step(0), ++count);
    offering.join();
}

TEST(Plant, HoldsItsCommandAndMakesUpMissedCycles)
{
    Plant plant(summing_plant(), rate, 10);
    const int32_t position = plant.port("a", "position");
    plant.advance(cycle);
    EXPECT_EQ(plant.value(position), 0);
    plant.command(plant.input("a"), 2);
    plant.command(plant.input("a"), NAN);
    plant.advance(3 * cycle);
    EXPECT_EQ(plant.value(position), 6);
    plant.advance(50 * cycle);
    EXPECT_EQ(plant.value(position), 8);
    EXPECT_TRUE(refuses([&] { plant.port("a", "effort"); }, "only: a/position"));
    EXPECT_TRUE(refuses([&] { plant.input("b"); }, "only for: a"));
}
