// Times the cycle in which a new design takes over, and the usual one before it, in the loop with an exported plant.
// `swap_cost PLANT OLD NEW`, of which each is a network's file. The old design learns for 4000 cycles first.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>

#include "core/control_loop.hpp"
#include "core/plant.hpp"

using namespace repetitive_control;

namespace {

double median(std::vector<double> values)
{
    std::sort(values.begin(), values.end());
    return values[values.size() / 2];
}

} // namespace

int main(int count, char **files)
try {
    if (count != 4)
        throw Refusal("usage: swap_cost PLANT OLD NEW");
    const Network machine(read_file(files[1]), RC_PLANT, 0);
    const Setup setup{{"joint"}, machine.program().step_rate, "measurement"};
    const int64_t period = std::llround(1e9 / setup.update_rate);
    std::vector<double> usual, swaps;
    for (int run = 0; run < 21; run++) {
        Plant plant(read_file(files[1]), 0);
        ControlLoop loop(setup, load_designs({read_file(files[2])}, setup));
        const auto cycle = [&] {
            plant.advance(period);
            const double measurement = plant.value(machine.program().output);
            const auto start = std::chrono::steady_clock::now();
            if (!loop.update(period, &measurement))
                throw Refusal("the loop has a fault");
            const std::chrono::duration<double, std::micro> taken = std::chrono::steady_clock::now() - start;
            plant.command(0, loop.command(0));
            return taken.count();
        };
        loop.start();
        for (int k = 0; k < 4000 * machine.program().steps_per_sample; k++)
            usual.push_back(cycle());
        loop.offer(load_designs({read_file(files[3])}, setup));
        swaps.push_back(cycle());
    }
    std::printf("a cycle takes %.2f us, and that of the swap %.1f us\n", median(usual), median(swaps));
} catch (const Refusal &refusal) {
    std::fprintf(stderr, "%s\n", refusal.what());
    return 2;
}
