#include "rc_sensor.h"

#include "rc_math.h"

#define TIMES_USUAL 10
#define PEAK_KEPT RC(0.999)  /* each sample */
#define RECORD_KEPT RC(0.15) /* so that a loop that has converged still believes the changes that it began with */
#define SLACK_KEPT RC(0.98)  /* each sample; the measurement follows a change of the reference some time later */
#define FIRST_SAMPLES 8
#define ABSURD 100 /* times the limit, and the size of the signal */
#define DOUBTED 2  /* samples in a row */
#define DOUBTED_IF_ABSURD 8

#define FEW_COUNTS 4
#define UNSEEN_COUNT RC(0.02) /* of the signal's size: the resolution of a sensor that has never changed */
#define STICTION RC(0.01)     /* of the command's range: so much may move nothing */

void rc_jumps_reset(rc_jumps *jumps)
{
    jumps->believed = jumps->doubted = jumps->reference = RC_NAN;
    jumps->usual = jumps->least_usual = jumps->slack = 0;
    jumps->samples = jumps->doubts = 0;
}

static int believes_first(rc_jumps *jumps, rc_real plausible, rc_real measurement, rc_real size)
{
    const rc_real distance = rc_abs(jumps->reference - measurement), absurd = TIMES_USUAL * ABSURD * size;
    if (rc_abs(measurement) > rc_max(absurd, plausible) && jumps->doubts < DOUBTED_IF_ABSURD) {
        jumps->doubts++;
        return 0;
    }
    jumps->believed = measurement;
    jumps->doubts = 0;
    jumps->samples = 1;
    jumps->slack = distance < absurd ? 2 * distance : 0;
    return 1;
}

static rc_real size_of(const rc_jumps *jumps)
{
    return rc_max(rc_abs(jumps->reference), 1);
}

/* Until the signal has shown how it moves, its size has to stand in, or else one unit. */
static rc_real jump_limit(const rc_jumps *jumps)
{
    const rc_real limit = TIMES_USUAL * jumps->usual + jumps->slack;
    if (RC_SELDOM(jumps->samples < FIRST_SAMPLES))
        return rc_max(limit, TIMES_USUAL * size_of(jumps));
    return RC_USUALLY(jumps->usual > 0) ? limit : limit + size_of(jumps);
}

int rc_believes(rc_jumps *jumps, rc_real max_jump, rc_real plausible, rc_real measurement, rc_real reference)
{
    const rc_real moved = rc_abs(reference - jumps->reference);
    if (moved + jumps->slack != 0) {
        jumps->slack = jumps->slack * SLACK_KEPT + (moved < RC(1e30) ? 2 * moved : 0);
        if (jumps->slack < RC(1e-30)) /* it would end among the subnormals, which are slow */
            jumps->slack = 0;
    }
    jumps->reference = reference;
    if (RC_SELDOM(!jumps->samples))
        return believes_first(jumps, plausible, measurement, size_of(jumps));

    const rc_real limit = max_jump > 0 ? max_jump : jump_limit(jumps);
    rc_real change = rc_abs(measurement - jumps->believed);
    if (RC_SELDOM(change > limit)) {
        const int absurd = change > ABSURD * rc_max(limit, size_of(jumps));
        if (jumps->doubts < (absurd ? DOUBTED_IF_ABSURD : DOUBTED)) {
            jumps->doubts++;
            jumps->doubted = measurement;
            return 0;
        }
        /* The step says nothing of what is usual, but the motion after it does. */
        change = absurd ? 0 : rc_min(rc_abs(measurement - jumps->doubted), change);
    } else if (RC_SELDOM(jumps->doubts)) {
        change /= RC(jumps->doubts + 1);
    }
    jumps->usual = rc_max(change, rc_max(jumps->usual * PEAK_KEPT, jumps->least_usual));
    /* A move on command is not remembered for ever. */
    if (RC_SELDOM(RECORD_KEPT * change >= jumps->least_usual) && change > jumps->slack)
        jumps->least_usual = RECORD_KEPT * change;
    jumps->believed = measurement;
    jumps->doubts = 0;
    if (RC_SELDOM(jumps->samples < FIRST_SAMPLES))
        jumps->samples++;
    return 1;
}

int rc_has_wrapped(rc_real before, rc_real measurement, rc_real usual_change)
{
    if (RC_USUALLY(!(rc_abs(measurement - before) > RC_TURN * 3 / 4)))
        return 0;
    const rc_real low = rc_min(before, measurement), high = rc_max(before, measurement), rounding = RC(1e-2);
    /* The samples that were doubted lie between the two. */
    const rc_real edge = low < -RC_TURN / 4 ? -RC_TURN / 2 : 0, way = (DOUBTED + 2) * usual_change + 10 * rounding;
    return low > edge - rounding && high < edge + RC_TURN + rounding && RC_TURN - (high - low) < way &&
           usual_change < RC_TURN / 8;
}

void rc_repeats_reset(rc_repeats *repeats)
{
    repeats->value = RC_NAN;
    repeats->resolution = repeats->change = repeats->largest = 0;
    repeats->low = RC_INFINITY;
    repeats->high = -RC_INFINITY;
    repeats->overdue = 0;
}

int rc_is_stuck(rc_repeats *repeats, const rc_controller *controller, const rc_protection *protection,
                rc_real measurement)
{
    const rc_real change = rc_bounded(rc_abs(measurement - repeats->value));
    if (RC_USUALLY(change > 0)) {
        if (RC_SELDOM(change < repeats->resolution || repeats->resolution <= 0))
            repeats->resolution = change;
        repeats->change += (change - repeats->change) / 8;
    }
    /* A correction can hold a machine within one count, but not within the noise of a sensor that had some. */
    const int is_fine = repeats->change > FEW_COUNTS * repeats->resolution;
    const rc_real command = controller->command + (is_fine ? 0 : controller->mean - controller->correction);
    repeats->largest = rc_max(repeats->largest, rc_abs(controller->command));
    if (RC_USUALLY(change != 0) || (protection->may_stall && measurement == 0)) {
        repeats->value = measurement;
        repeats->low = repeats->high = command;
        repeats->overdue = 0;
        return 0;
    }
    repeats->low = rc_min(repeats->low, command);
    repeats->high = rc_max(repeats->high, command);
    const rc_real moved = repeats->high - repeats->low;
    const rc_real range = rc_output(controller)->high - rc_output(controller)->low;
    const rc_real count = repeats->resolution > 0 ? repeats->resolution : UNSEEN_COUNT * rc_max(rc_abs(measurement), 1);
    const rc_real sticking = STICTION * (isfinite(range) ? range : repeats->largest);
    if (moved * protection->response > FEW_COUNTS * count && moved > sticking)
        repeats->overdue++;
    return repeats->overdue > protection->timeout + protection->dead_time;
}
