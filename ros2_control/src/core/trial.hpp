// The plugin's side of autotune. A client runs the procedure; if that falls silent, the old designs come back.
#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "control_loop.hpp"

namespace repetitive_control {

// From any thread but the cycle's. `now` is in seconds of a steady clock, and a Refusal changes nothing.
class Trial {
public:
    using Texts = std::vector<std::string>;

    struct News {
        std::vector<double> rows; // as in rc_probe.h
        int64_t recorded;         // there may be more than were sent
        bool obeyed;              // the cycle has taken all orders, and did so within what is `recorded`
        std::string failure;      // why it has ended early
        Texts tripped;
    };

    explicit Trial(std::shared_ptr<ControlLoop> loop) : loop_(std::move(loop)) {}

    // `client` is a name that no other has. `angles` has a joint for each of the loop's, whose position is recorded if
    // the plugin reads it. The client must `read` at least every `patience` seconds.
    void begin(const std::string &client, const Texts &angles, double patience, double now);
    News read(const std::string &client, int64_t first_row, double now);

    // A burst comes in pieces, and then plays once in place of any other.
    void add_to_burst(const std::string &client, const std::vector<double> &piece);
    void play(const std::string &client);
    // The first designs learn nothing, and those that were running are set aside.
    void apply(const std::string &client, const Texts &networks);
    void describe(const std::string &client, const std::string &progress);
    // Gives the networks that stay, if they are new ones.
    Texts end(const std::string &client, bool keep);

    // False if there is nothing to cancel.
    bool cancel(const std::string &cause);
    // Call it often. If it has just given up, it says why.
    std::string tend(double now);
    std::optional<std::string> progress(); // while it runs

private:
    void require_client(const std::string &client) const;
    void require_running(const std::string &client);
    void notice_interruption();
    void give_up(const std::string &cause);

    const std::shared_ptr<ControlLoop> loop_;
    std::mutex mutex_;
    bool running_ = false;
    std::string client_, failure_, untold_, progress_;
    double patience_ = 0, heard_ = 0;
    std::shared_ptr<Probe> probe_;
    Burst draft_;
    Texts networks_;
};

} // namespace repetitive_control
