/*
 * Whether the reference goes on with the motion for which a correction was learned.
 *
 * A motion is a reference that moves and repeats from one period to the next, or that has left a rest and come back
 * within a period. Any other reference is taken to have nothing to do with the periodic error.
 */
#ifndef RC_MOTION_H
#define RC_MOTION_H

#include "rc_plan.h"

#ifdef __cplusplus
extern "C" {
#endif

/* In order of weight. */
typedef enum { RC_ON_COURSE, RC_ASTRAY, RC_GIVEN_UP } rc_course;

typedef struct {
    rc_real *past; /* a ring of the reference */
    int32_t length;
    int32_t head;
    int32_t still; /* samples since the reference last changed; -1 before the first */
    rc_real rest;  /* the reference, once it has stood for so long that the record no longer changes; else NaN */

    /* Of this period: the range of the reference, and of its difference from the period before. */
    int32_t count;
    int32_t from_rest;
    rc_real lowest, highest, least, most;

    rc_real spreads[2]; /* that last range, in the two periods before */
    rc_real difference;
    rc_real step; /* a peak of its change in one sample, which decays within a few periods */

    int32_t tied; /* there is a motion */
    rc_real offset, variation, tolerance;
    int32_t debt;    /* samples for which it has to be back on course */
    int32_t strayed; /* samples off course of late */
    int32_t waiting; /* samples until a motion that has been left is given up */
} rc_motion;

int32_t rc_motion_size(const rc_protection *protection);
void rc_motion_init(rc_motion *motion, const rc_protection *protection, rc_real *storage);
void rc_motion_reset(rc_motion *motion);
/* Keeps the record if the period is the same. */
void rc_motion_take_over(rc_motion *motion, const rc_motion *old);

/* By how much the reference has failed to repeat, in this period and the two before. */
rc_real rc_motion_novelty(const rc_motion *motion);

/* Whether following it would change nothing. */
static inline int rc_motion_rests_at(const rc_motion *motion, rc_real reference)
{
    return reference == motion->rest;
}

/* Once a sample. RC_GIVEN_UP comes once, a period after the motion was left for good. */
rc_course rc_motion_follow(rc_motion *motion, const rc_protection *protection, rc_real reference);

#ifdef __cplusplus
}
#endif
#endif
