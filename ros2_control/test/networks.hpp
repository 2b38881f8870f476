// Exported networks of version 1 that are small enough to work out by hand.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <sstream>
#include <string>
#include <vector>

inline constexpr int rate = 100;
inline constexpr double cycle = 1.0 / rate;

inline int64_t nanoseconds(double cycles) { return std::llround(1e9 * cycles * cycle); }

struct Tap {
    int source, lag;
    double weight;
};

struct Signal {
    std::string name;
    std::vector<Tap> taps = {};
    int input = -1, every = 1;
    std::string role = "";
    double frequency = 0, bias = 0, limit = INFINITY;
    int patience = -1;
};

inline std::string hex(double value)
{
    char text[40];
    std::snprintf(text, sizeof text, "%a", value);
    return text;
}

inline std::string sealed(const std::string &body)
{
    std::istringstream words(body);
    uint32_t crc = ~0u;
    for (std::string word; words >> word;)
        for (char byte : word + " ") {
            crc ^= static_cast<unsigned char>(byte);
            for (int bit = 0; bit < 8; bit++)
                crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
        }
    char sum[9];
    std::snprintf(sum, sizeof sum, "%08x", ~crc);
    return body + "checksum " + sum + "\n";
}

// Every signal remembers two values. A plant's last signal is the position of the joint that its first is named for.
inline std::string exported(const std::vector<Signal> &signals, bool plant, int steps_per_sample, double step_rate,
                            double setpoint = NAN, double safe_offset = 0, double safe_gain = 0)
{
    std::ostringstream body, text;
    size_t terms = 0, names = plant ? signals[0].name.size() + 1 + sizeof "position" : 0;
    for (const Signal &s : signals) {
        body << "signal (" << s.name << ") (" << s.role << ") " << hex(s.frequency) << " " << s.every << " 2 "
             << s.input << " " << s.patience << " 0 " << hex(s.bias) << " 0 0 0 " << hex(-s.limit) << " "
             << hex(s.limit) << " " << s.taps.size() << " 0\n";
        for (const Tap &tap : s.taps)
            body << "term " << tap.source << " " << tap.lag << " 1 0 1 " << hex(tap.weight) << "\n";
        terms += s.taps.size();
        names += s.name.size() + s.role.size() + 2;
    }
    if (plant)
        body << "port (" << signals[0].name << ") (position) " << signals.size() - 1 << "\n";
    text << "repetitive_control_network 1\nsignals " << signals.size() << " terms " << terms << " numbers " << terms
         << " memory " << 2 * signals.size() << " ports " << plant << " names " << names << "\nkind "
         << (plant ? "plant inputs 1" : "controller inputs 2") << " period " << steps_per_sample
         << " ticks_per_step 1 steps_per_sample " << steps_per_sample << " output " << signals.size() - 1
         << "\nstep_rate " << hex(step_rate) << " setpoint " << hex(setpoint) << " safe_offset " << hex(safe_offset)
         << " safe_gain " << hex(safe_gain) << "\n";
    return sealed(text.str() + body.str());
}

// error = reference - measurement, or 0 for a lost sample
// command = feedforward * reference + learning * sum(error) + ramp * steps + bias
struct Law {
    double feedforward = 0, learning = 0, ramp = 0, bias = 0, limit = INFINITY;
    double frequency = 8; // so a hand-over takes 100 steps
    int steps_per_sample = 1;
    double step_rate = rate, setpoint = NAN, safe_offset = 0;

    std::string text() const
    {
        enum { measurement, reference, error, memory, demand };
        const int slow = steps_per_sample;
        return exported(
            {{"measurement", {}, 0, slow},
             {"reference", {}, 1},
             {"error", {{reference, 0, 1}, {measurement, 0, -1}}, -1, slow, "error", 0, 0, INFINITY, 0},
             {"memory", {{error, 0, learning}, {memory, 1, 1}}, -1, slow, "learner", frequency, ramp},
             {"demand", {{reference, 0, feedforward}, {memory, 0, 1}}, -1, 1, "", 0, bias},
             {"command", {{demand, 0, 1}}, -1, 1, "", 0, 0, limit}},
            false, slow, step_rate, setpoint, safe_offset, feedforward);
    }
};

inline Law with(double Law::*field, double value, Law law = {})
{
    law.*field = value;
    return law;
}

// The position of joint `a` is the sum of its commands.
inline std::string summing_plant(double step_rate = rate)
{
    return exported({{"a", {}, 0}, {"sum", {{0, 0, 1}, {1, 1, 1}}}}, true, 1, step_rate);
}

inline std::string replaced(std::string text, const std::string &old, const std::string &by)
{
    return text.replace(text.find(old), old.size(), by);
}

inline bool mentions(const std::string &text, const std::string &part) { return text.find(part) != std::string::npos; }

inline std::string saved(const std::string &path, const std::string &text)
{
    std::ofstream(path) << text;
    return path;
}
