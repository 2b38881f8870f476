#include "rc_motion.h"

#include "rc_math.h"

#define TOLERANCE RC(0.002) /* of the motion's range, on top of how much it has varied */
#define CLOSED RC(0.01)     /* the same for a motion that has been made only once */
#define REPEATS RC(0.1)    /* the most by which two periods of one motion differ, as a share of its range */
#define SLIP 2             /* samples by which a reference may come early or late */
#define SHORTEST_STRAY 16  /* samples */

int32_t rc_motion_size(const rc_protection *protection)
{
    return protection->period > 0 ? (int32_t)protection->period + 1 : 0;
}

void rc_motion_init(rc_motion *motion, const rc_protection *protection, rc_real *storage)
{
    motion->past = storage;
    motion->length = rc_motion_size(protection);
    rc_motion_reset(motion);
}

static void begin_period(rc_motion *motion, int from_rest)
{
    motion->count = 0;
    motion->from_rest = from_rest;
    motion->lowest = motion->least = RC_INFINITY;
    motion->highest = motion->most = -RC_INFINITY;
}

void rc_motion_reset(rc_motion *motion)
{
    motion->still = -1;
    motion->rest = RC_NAN;
    motion->head = motion->tied = motion->debt = motion->strayed = motion->waiting = 0;
    motion->offset = motion->tolerance = motion->spreads[0] = motion->spreads[1] = 0;
    motion->difference = motion->step = motion->variation = 0;
    begin_period(motion, 0);
}

void rc_motion_take_over(rc_motion *motion, const rc_motion *old)
{
    rc_real *past = motion->past;
    if (motion->length != old->length)
        return;
    *motion = *old;
    motion->past = past;
    for (int32_t k = 0; k < motion->length && motion->still >= 0; k++)
        past[k] = old->past[k];
}

rc_real rc_motion_novelty(const rc_motion *motion)
{
    return rc_max(motion->most - motion->least, rc_max(motion->spreads[0], motion->spreads[1]));
}

static void end_period(rc_motion *motion, rc_real difference, rc_real slip)
{
    const rc_real range = motion->highest - motion->lowest, spread = motion->most - motion->least;
    motion->spreads[1] = motion->spreads[0];
    motion->spreads[0] = rc_max(spread, motion->from_rest ? range : 0);
    if (motion->from_rest) {
        motion->tied = rc_abs(difference) < CLOSED * range + slip;
        motion->offset = motion->variation = 0;
        motion->tolerance = CLOSED * range;
    } else if (!motion->strayed || spread < REPEATS * range) {
        /* A reference from another clock is uneven in some periods and not in others. */
        motion->variation = rc_max(spread, motion->tied ? RC(0.9) * motion->variation : 0);
        motion->tolerance = TOLERANCE * range + 2 * motion->variation;
        /* A ramp repeats too, but does not come back. */
        motion->offset = (motion->least + motion->most) / 2;
        motion->tied = spread < REPEATS * range && rc_abs(motion->offset) < range / 2;
    }
    motion->strayed = spread < REPEATS * range ? 0 : motion->strayed / 2;
    begin_period(motion, 0);
}

rc_course rc_motion_follow(rc_motion *motion, const rc_protection *protection, rc_real reference)
{
    const int32_t length = motion->length;
    if (!length)
        return RC_ON_COURSE;
    motion->rest = RC_NAN;
    if (RC_SELDOM(motion->still < 0)) {
        for (int32_t k = 0; k < length; k++)
            motion->past[k] = reference;
        motion->still = length;
    }
    if (reference == motion->past[motion->head]) {
        if (motion->still == length && !motion->tied && !motion->waiting && rc_motion_novelty(motion) == 0) {
            motion->step = 0;
            motion->rest = reference;
            return RC_ON_COURSE;
        }
        motion->still += motion->still < length;
    } else {
        if (motion->still == length && !motion->tied) {
            /* The period begins with the last sample of the rest. */
            begin_period(motion, 1);
            motion->lowest = motion->highest = motion->past[motion->head];
            motion->least = motion->most = 0;
        }
        motion->still = 0;
    }

    /* The two oldest entries lie on either side of one period ago. */
    const int32_t oldest = motion->head + 1 < length ? motion->head + 1 : 0;
    const rc_real after = motion->past[oldest + 1 < length ? oldest + 1 : 0], slope = after - motion->past[oldest];
    const rc_real before = after - (protection->period - RC(length - 1)) * slope, difference = reference - before;
    motion->step = rc_max(rc_abs(difference - motion->difference), motion->step * (1 - 1 / RC(length)));
    motion->difference = difference;
    const rc_real slip = SLIP * rc_abs(slope);
    const int strays = motion->tied && rc_abs(difference - motion->offset) > motion->tolerance + slip;
    /* A reference that comes late must not spoil the record of the motion. */
    motion->past[motion->head = oldest] = strays ? before + motion->offset : reference;

    if (strays) {
        motion->debt++;
        if (++motion->strayed > SHORTEST_STRAY + length / 8) {
            /* The errors of a sudden stop must have died away before anything is learned again. */
            motion->waiting = length;
            motion->tied = motion->debt = motion->strayed = 0;
        }
    } else {
        motion->debt -= motion->debt > 0;
    }
    motion->lowest = rc_min(motion->lowest, reference);
    motion->highest = rc_max(motion->highest, reference);
    motion->least = rc_min(motion->least, difference);
    motion->most = rc_max(motion->most, difference);
    if (motion->waiting) {
        begin_period(motion, 0);
        return --motion->waiting ? RC_ASTRAY : RC_GIVEN_UP;
    }
    if (++motion->count >= length - 1)
        end_period(motion, difference, slip);
    return motion->debt ? RC_ASTRAY : RC_ON_COURSE;
}
