// Keeps cycles out while a controller is not active.
#pragma once

#include <atomic>
#include <chrono>
#include <thread>

namespace repetitive_control {

// At a shutdown the manager deactivates a controller and frees its interfaces from another thread, while a cycle may
// be under way. That thread waits here; the cycle never does.
class Gate {
public:
    void open() { state_ = opened; }

    // Returns whether it was open.
    bool close()
    {
        for (State seen = opened; !state_.compare_exchange_strong(seen, closed); seen = opened) {
            if (seen == closed)
                return false;
            std::this_thread::sleep_for(std::chrono::microseconds(10));
        }
        return true;
    }

    // A cycle that has entered must leave.
    bool enter()
    {
        State seen = opened;
        return state_.compare_exchange_strong(seen, entered);
    }
    void leave() { state_ = opened; }

private:
    enum State { closed, opened, entered };
    std::atomic<State> state_{closed};
};

} // namespace repetitive_control
