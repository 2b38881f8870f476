/*
 * Closes the loop round an export named `tested`, as scenario.py does in Python, and prints a line for each step.
 * scenario.h has `real`, the plant's `numerator` and `denominator`, and the `rows`.
 */
#include <math.h>
#include <string.h>

#include "board.h"
#include "scenario.h"
#include "tested.h"

#define COUNT(array) (sizeof array / sizeof *array)
#define CHANGED_GAIN 0.25

enum { DISTURBANCE, REFERENCE, CHANGED, CUE };

static void print(double value, uint32_t instructions, uint32_t state)
{
    const uint32_t counts[] = {instructions, state};
    unsigned char bytes[sizeof value + sizeof counts];
    static char line[2 * sizeof bytes + 3] = "=";
    memcpy(bytes, &value, sizeof value);
    memcpy(bytes + sizeof value, counts, sizeof counts);
    for (unsigned k = 0; k < 2 * sizeof bytes; k++)
        line[1 + k] = "0123456789abcdef"[bytes[k / 2] >> (k % 2 ? 0 : 4) & 15];
    line[1 + 2 * sizeof bytes] = '\n';
    board_print(line);
}

/* By itself, so that no arithmetic of the plant is moved between the two counts. */
__attribute__((noinline)) static uint32_t step(real measurement, real reference, double angle, real frequency,
                                               real *command)
{
    (void)angle, (void)frequency;
    board_instructions();
#if defined(TESTED_BY_ANGLE)
    tested_angle(angle);
#elif defined(TESTED_BY_FREQUENCY)
    tested_frequency(frequency);
#endif
    *command = tested_step(measurement, reference);
    return board_instructions();
}

/* The count of a known number of instructions, by which the host checks the counting. */
__attribute__((noinline)) static uint32_t count_nops(void)
{
    board_instructions();
    __asm__ volatile(".rept 1000\nnop\n.endr");
    return board_instructions();
}

int main(void)
{
    static double state[COUNT(numerator)], row[COUNT(*rows)], held[3];
    static real command;
    tested_reset();
    for (unsigned long k = 0; k < COUNT(rows); k++) {
        copy_from_flash(row, rows[k], sizeof row);
        const double output = state[0];
        const uint32_t count = step(output + row[DISTURBANCE], row[REFERENCE], row[CUE], row[CUE], &command);
        memmove(held + 1, held, 2 * sizeof *held);
        held[0] = isnan(command) ? held[1] : command;
        const double drive = row[CHANGED] ? CHANGED_GAIN * held[2] : held[0];
        for (unsigned n = 1; n < COUNT(numerator); n++)
            state[n - 1] = state[n] + numerator[n] * drive - denominator[n] * output;
#ifdef TESTED_BARE
        print(command, count, 0);
#else
        print(command, count, tested_status());
#endif
    }
    print(0, count_nops(), board_stack(__builtin_frame_address(0)));
    board_exit();
    return 0;
}
