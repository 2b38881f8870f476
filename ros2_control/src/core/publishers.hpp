// Tells a new message from one that has come before, by another subscription to the same topic.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <string>
#include <utility>

namespace repetitive_control {

class Publishers {
public:
    // `number` rises with each message of a publisher. One that has been overtaken is not new either.
    bool is_new(const std::string &publisher, uint64_t number)
    {
        const auto is_its = [&](const auto &entry) { return entry.first == publisher; };
        const auto known = std::find_if(newest_.begin(), newest_.end(), is_its);
        if (known != newest_.end() && number <= known->second)
            return false;
        if (known != newest_.end())
            newest_.erase(known);
        else if (newest_.size() == remembered)
            newest_.pop_back();
        newest_.emplace_front(publisher, number);
        return true;
    }

private:
    static constexpr size_t remembered = 256; // each `ros2 topic pub` is another publisher

    std::deque<std::pair<std::string, uint64_t>> newest_; // the one that was heard last comes first
};

} // namespace repetitive_control
