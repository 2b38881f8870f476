// Runs the core from a script on its input, for test/test_plugin_core.py. `drive RATE`, then lines of:
//   plant FILE JOINT FIELD                from then on, the plant's state is added to each measurement
//   design FILE                           the first starts the loop, and the others are swapped in
//   cycle PERIOD MEASUREMENT REFERENCE    prints the measurement and the command
#include <cstdio>
#include <cstdlib>
#include <iostream>
#include <optional>

#include "core/control_loop.hpp"
#include "core/plant.hpp"

using namespace repetitive_control;

int main(int count, char **arguments)
{
    if (count != 2)
        return 2;
    const double rate = std::atof(arguments[1]);
    const auto word = [] {
        std::string text;
        std::cin >> text;
        return text;
    };
    std::optional<ControlLoop> loop;
    std::optional<Plant> plant;
    int32_t port = 0;
    for (std::string verb; std::cin >> verb;) {
        if (verb == "plant") {
            plant.emplace(read_file(word()), rate);
            const std::string joint = word();
            port = plant->port(joint, word());
        } else if (verb == "design") {
            auto designs = load_designs({read_file(word())}, {"joint"}, rate);
            if (loop)
                loop->offer(std::move(designs));
            else
                loop.emplace(std::move(designs), rate);
        } else {
            const double period = std::stod(word());
            double measurement = std::stod(word());
            const double reference = std::stod(word());
            if (plant) {
                plant->advance(period);
                measurement += plant->value(port);
            }
            loop.value().update(period, &measurement, &reference);
            if (plant)
                plant->command(0, loop->axis(0).command());
            std::printf("%.17g %.17g\n", measurement, loop->axis(0).command());
        }
    }
}
