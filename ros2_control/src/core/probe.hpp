// The runtime's probe in the cycle, and its record for another thread.
#pragma once

#include <algorithm>
#include <atomic>
#include <optional>
#include <vector>

#include "rc_probe.h"

namespace repetitive_control {

using Burst = std::vector<double>; // a row for each sample, with a value for each joint

// The record is a ring. Rather than overwrite a row that has not been read, it ends.
class Probe {
public:
    // For each joint, the place among Setup::states of the angle to record, if any.
    Probe(std::vector<std::optional<size_t>> angle_states, size_t capacity)
        : angle_states(std::move(angle_states)), reserve_axes(this->angle_states.size()),
          width_(rc_row_width(static_cast<int32_t>(reserve_axes.size()))), rows_(capacity * width_), capacity_(capacity)
    {
        rc_probe_init(&runtime, static_cast<int32_t>(reserve_axes.size()), rows_.data(), capacity_);
    }

    // The cycle's.
    void before_steps() { runtime.limit = read_ + capacity_; }
    void show_rows() { recorded_ = runtime.recorded; }
    void show_interruption()
    {
        overflowed_ = runtime.interrupted && runtime.recorded >= runtime.limit;
        interrupted_ = runtime.interrupted;
    }

    const std::vector<std::optional<size_t>> angle_states;
    rc_probe runtime{};
    rc_loop reserve{}; // in which the designs that were set aside go on unheard
    std::vector<rc_axis *> reserve_axes;

    // For one other thread at a time.
    int64_t recorded() const { return recorded_; }
    bool interrupted() const { return interrupted_; }
    bool overflowed() const { return overflowed_; }
    bool holds(int64_t row) const { return row >= read_ && row <= recorded_; }

    // Whole rows, of at most so many values, between two that it `holds`. Those before the first are given up.
    std::vector<double> read(int64_t first, int64_t end, size_t most)
    {
        read_ = first;
        end = std::min(end, first + std::max<int64_t>(most / width_, 1));
        std::vector<double> values;
        for (int64_t row = first; row < end; row++) {
            const double *start = &rows_[row % capacity_ * width_];
            values.insert(values.end(), start, start + width_);
        }
        return values;
    }

private:
    const size_t width_;
    std::vector<double> rows_;
    const int64_t capacity_;
    std::atomic<int64_t> recorded_{0}, read_{0};
    std::atomic<bool> interrupted_{false}, overflowed_{false};
    static_assert(std::atomic<int64_t>::is_always_lock_free);
};

} // namespace repetitive_control
