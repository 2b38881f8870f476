// The runtime's loop in a real-time thread, and how other threads reach it.
#pragma once

#include <atomic>
#include <cmath>
#include <deque>
#include <memory>
#include <mutex>
#include <vector>

#include "joint.hpp"
#include "latest.hpp"
#include "probe.hpp"
#include "report.hpp"

namespace repetitive_control {

class ControlLoop {
public:
    ControlLoop(const Setup &setup, Designs designs);

    const Setup &setup() const { return setup_; }

    // From any thread. They act before the next sample, and a Refusal changes nothing.
    void check(const Designs &designs);
    void offer(Designs designs);
    void freeze(bool frozen);
    void reset();
    void refer(size_t joint, double reference); // ignored in a chain, and if it is not finite
    void tell_frequency(double frequency);      // in Hz; ignored if it is NaN
    // It starts with the first sample that is not before the stamp; with 0, with the next.
    void expect_cycle(int64_t stamp, const std::string &program);
    Report report();

    // For autotune, likewise. Until its end, `check`, `offer`, `freeze` and `reset` are refused.
    void begin_trial(std::shared_ptr<Probe> probe);
    void play(std::shared_ptr<const Burst> burst);
    void try_out(Designs designs); // the first learn nothing, and those that were running are set aside
    void end_trial(bool keep);     // unless it is to keep what runs, what was set aside comes back

    // Never during an update. `chained` is where another controller writes a reference for each joint, or null. It is
    // cleared whenever the loop starts or stops, since a reference from before a pause must not move the machine.
    void start(double *chained = nullptr);
    void stop();

    // The cycle, between `start` and `stop`. It does not allocate, free or lock. `period` is the time in nanoseconds
    // since the last one, `states` are as in Setup::states, and `now` is on the clock of the stamps. False while there
    // is a fault.
    bool update(int64_t period, const double *states, int64_t now = 0);

    // After an update or a stop. A command that is NaN means that nothing is to be written.
    double command(size_t joint) const { return commands_[joint]; }
    bool running() const { return loop_.running; }
    const rc_controller &controller(size_t joint) const { return *axes_[joint]->controller; }

private:
    // How a joint goes on from the orders before.
    struct Succession {
        std::shared_ptr<Joint> keeper; // of the controller, which stays if only the protections change
        std::vector<int32_t> sources;  // from rc_match; empty if the controller stays
    };

    // What ran before autotune.
    struct Aside {
        Designs designs, keepers;
        Designs plain; // that took over from it
        bool can_wait; // it has a correction that can be kept in phase meanwhile
    };

    // All that is asked for, in one piece: a freeze must never meet a design that it was not checked against.
    struct Orders {
        Designs designs;
        bool frozen = false;
        uint64_t resets = 0;
        std::shared_ptr<Probe> probe = nullptr;
        std::shared_ptr<const Burst> burst = nullptr;

        // The rest follows from the orders before.
        uint64_t number = 0;
        std::vector<Succession> successions = {};
        std::shared_ptr<const Aside> aside = nullptr;
        // Only on the way back to that: from rc_match, for the plain designs. Empty where one is running.
        std::vector<std::vector<int32_t>> detour = {};
    };

    struct CycleStart {
        uint64_t count = 0; // of all so far
        int64_t stamp = 0;
        uint32_t program = 0;
    };

    void check_freezing(const Designs &designs) const;
    Orders latest() const;
    Orders latest_outside_trial() const;
    void post(Orders orders);
    static void plan_successions(Orders &orders, const Orders &before);
    static std::shared_ptr<const Aside> aside_of(const Orders &before, const Designs &plain);
    static void plan_way_back(Orders &orders, const Orders &before);
    void take_orders();
    void swap_in(const Orders &orders);
    void go_back(const Orders &orders);
    void follow_probe(const Orders &orders);
    double take_lateness(const CycleStart &start, int64_t now);
    void give_phase(const double *states, int64_t now);
    rc_outcome step(const double *measurements);
    void note(rc_outcome outcome);
    void forget_references();
    void publish_report();
    bool failed() const { return loop_.fault > RC_UNMEASURED; }

    const Setup setup_;

    std::mutex outside_;                        // among the other threads; an update never takes it
    std::deque<std::unique_ptr<Orders>> owned_; // oldest first
    bool active_ = false;
    uint64_t starts_expected_ = 0;

    std::atomic<const Orders *> posted_{nullptr};
    std::vector<std::atomic<double>> received_;
    std::atomic<double> frequency_{NAN};
    static_assert(std::atomic<const Orders *>::is_always_lock_free && std::atomic<double>::is_always_lock_free);
    Latest<CycleStart> starts_{{}};
    Latest<Report> reports_;

    const Orders *obeyed_;
    std::vector<rc_axis *> axes_;
    rc_loop loop_{};
    Cycles cycles_;
    double *chained_ = nullptr;
    int64_t waited_ = 0; // cycles, for a first measurement
    uint64_t starts_taken_ = 0;
    std::vector<double> commands_;
    FaultReport fault_{};
};

} // namespace repetitive_control
