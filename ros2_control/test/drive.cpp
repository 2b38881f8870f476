// Runs the core for test/test_plugin_core.py. `drive RATE STATE_INTERFACE COMMAND_INTERFACE JOINT... [-- ANGLE_JOINT...]`
// answers each line of its input with one of its own, which is the reason if it is refused:
//   plant FILE JOINT FIELD        from then on, the plant's state is added to the first joint's measurement
//   design COUNT FILE...          the first sets the loop up, and the others are swapped in
//   start topic|chained, stop     the latter answers with the commands
//   refer JOINT_NUMBER VALUE      by the way that the loop was started with
//   freeze 0|1, reset
//   frequency HZ
//   cycle_start STAMP /PROGRAM    the clock of the stamps is the sum of the cycles' nanoseconds
//   cycle NANOSECONDS STATE...    answers with 0 for an error or else 1, the first measurement, and the commands
//   diagnose                      answers with the statuses and the new errors, as JSON
// And for autotune, whose clock is that of the stamps:
//   begin PATIENCE ANGLE_JOINT..., burst COUNT VALUE..., try COUNT FILE..., end 0|1
//   read ROW                      answers with the failure, a bar, and the values
//   tend                          answers with why it has given up, if it has
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <iostream>
#include <optional>

#include "allocations.hpp"
#include "core/control_loop.hpp"
#include "core/diagnosis.hpp"
#include "core/plant.hpp"
#include "core/trial.hpp"

using namespace repetitive_control;

namespace {

std::string word()
{
    std::string text;
    std::cin >> text;
    return text;
}

template <typename Convert> auto counted(Convert convert)
{
    std::vector<decltype(convert(""))> items(std::stoul(word()));
    for (auto &item : items)
        item = convert(word());
    return items;
}

class Driver {
public:
    explicit Driver(const Setup &setup) : setup_(setup), diagnosis_(setup), chain_(setup.joints.size(), NAN) {}

    void obey(const std::string &verb)
    {
        if (verb == "plant") {
            plant_.emplace(read_file(word()), setup_.update_rate);
            const std::string joint = word();
            port_ = plant_->port(joint, word());
        } else if (verb == "design" && loop_) {
            loop_->offer(load_designs(counted(read_file), setup_));
        } else if (verb == "design") {
            loop_ = std::make_shared<ControlLoop>(setup_, load_designs(counted(read_file), setup_));
            trial_.emplace(loop_);
        } else if (verb == "start") {
            chained_ = word() == "chained";
            loop_->start(chained_ ? chain_.data() : nullptr);
        } else if (verb == "stop") {
            loop_->stop();
            print_commands();
        } else if (verb == "refer") {
            const size_t joint = std::stoul(word());
            if (chained_)
                chain_.at(joint) = std::stod(word());
            else
                loop_->refer(joint, std::stod(word()));
        } else if (verb == "freeze") {
            loop_->freeze(word() == "1");
        } else if (verb == "reset") {
            loop_->reset();
        } else if (verb == "frequency") {
            loop_->tell_frequency(std::stod(word()));
        } else if (verb == "cycle_start") {
            const int64_t stamp = std::stoll(word());
            loop_->expect_cycle(stamp, word().substr(1));
        } else if (verb == "cycle") {
            cycle(std::stoll(word()));
        } else if (verb == "diagnose") {
            diagnose();
        } else {
            tune(verb, trial_.value(), static_cast<double>(now_) * 1e-9);
        }
    }

private:
    void tune(const std::string &verb, Trial &trial, double now)
    {
        if (verb == "begin") {
            const double patience = std::stod(word());
            Trial::Texts angles(chain_.size());
            std::generate(angles.begin(), angles.end(), word);
            trial.begin("test", angles, patience, now);
        } else if (verb == "burst") {
            trial.add_to_burst("test", counted([](const std::string &text) { return std::stod(text); }));
            trial.play("test");
        } else if (verb == "try") {
            trial.apply("test", counted(read_file));
        } else if (verb == "end") {
            trial.end("test", word() == "1");
        } else if (verb == "read") {
            const Trial::News news = trial.read("test", std::stoll(word()), now);
            std::cout << news.failure << '|';
            for (const double value : news.rows)
                std::cout << value << ' ';
        } else if (verb == "tend") {
            std::cout << trial.tend(now);
        } else {
            std::abort();
        }
    }

    void cycle(int64_t period)
    {
        std::vector<double> measurements(setup_.states().size());
        for (double &measurement : measurements)
            measurement = std::stod(word());
        const long before = heap_calls();
        if (plant_) {
            plant_->advance(period);
            measurements[0] += plant_->value(port_);
        }
        const bool ok = loop_->update(period, measurements.data(), now_ += period);
        if (plant_)
            plant_->command(0, loop_->command(0));
        if (heap_calls() != before)
            std::abort();
        std::cout << ok << ' ' << measurements[0] << ' ';
        print_commands();
    }

    void print_commands()
    {
        for (size_t i = 0; i < chain_.size(); i++)
            std::cout << loop_->command(i) << ' ';
    }

    void diagnose()
    {
        const auto [statuses, errors] = diagnosis_.examine(loop_->report(), seconds_ += 1);
        std::cout << '{';
        for (const Status &status : statuses) {
            std::cout << '"' << status.part << "\": {";
            for (const auto &[key, value] : status.values)
                std::cout << '"' << key << "\": \"" << value << "\", ";
            std::cout << "\"level\": " << status.level << ", \"message\": \"" << status.message << "\"}, ";
        }
        std::cout << "\"errors\": [";
        for (size_t i = 0; i < errors.size(); i++)
            std::cout << (i ? ", \"" : "\"") << errors[i] << '"';
        std::cout << "]}";
    }

    Setup setup_;
    Diagnosis diagnosis_;
    double seconds_ = 0;
    int64_t now_ = 0;
    std::shared_ptr<ControlLoop> loop_;
    std::optional<Trial> trial_;
    std::vector<double> chain_;
    bool chained_ = false;
    std::optional<Plant> plant_;
    int32_t port_ = 0;
};

} // namespace

int main(int count, char **arguments)
{
    if (count < 5)
        return 2;
    std::ios::sync_with_stdio(false);
    std::cin.tie(nullptr);
    std::cout.precision(17);
    char **const end = arguments + count, **const dashes = std::find(arguments + 4, end, std::string("--"));
    Setup setup{{arguments + 4, dashes}, std::atof(arguments[1]), arguments[2], arguments[3]};
    setup.angle_joints.assign(dashes + (dashes != end), end);
    Driver driver(setup);
    for (std::string verb; std::cin >> verb;) {
        try {
            driver.obey(verb);
        } catch (const Refusal &refusal) {
            std::cout << refusal.what();
        }
        std::cout << std::endl;
    }
}
