// Passes the latest value from one thread to another. Neither waits for the other.
#pragma once

#include <atomic>

namespace repetitive_control {

// Of three copies the writer has one, the reader has one, and they trade theirs for the third.
template <typename Value> class Latest {
public:
    explicit Latest(const Value &first) : copies_{first, first, first} {}

    // It holds an older value, so all of it has to be written.
    Value &draft() { return copies_[written_]; }
    void publish() { written_ = spare_.exchange(written_ | fresh) & ~fresh; }

    const Value &read()
    {
        if (spare_.load() & fresh)
            read_ = spare_.exchange(read_) & ~fresh;
        return copies_[read_];
    }

private:
    static constexpr int fresh = 4;

    Value copies_[3];
    int written_ = 0, read_ = 1;
    std::atomic<int> spare_{2};
};

} // namespace repetitive_control
