/*
 * Notices that the learning makes the error grow, as it does when the plant has changed.
 *
 * Size alone does not tell: a new disturbance or a step of the reference makes the error as large. So when the error
 * has doubled, and the correction has moved far enough to be the cause, the guard tries the last good correction. If
 * that ends the error, the learning was to blame. The second time, it stays stopped.
 */
#ifndef RC_GUARD_H
#define RC_GUARD_H

#include "rc_controller.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RC_GROWTH 2                    /* of the error, over the level that was reached or the uncorrected one */
#define RC_ALIKE ((rc_real)1.25)       /* levels within this factor count as the same */
#define RC_MODEL_ERROR 3               /* the plant may answer this many times as strongly as its model */
#define RC_NEGLIGIBLE ((rc_real)1e-4) /* of the uncorrected error */
#define RC_PATIENCE 16                 /* windows: for a trial to settle, and the least probation */

typedef enum { RC_WATCHING, RC_TRYING_KEPT, RC_TRYING_NOTHING } rc_stage;
typedef enum { RC_UNTRIPPED, RC_ROLLED_BACK, RC_WITHDRAWN } rc_trip;

typedef struct {
    rc_real origin, sum, squares;
    int32_t count;
} rc_meter;

/* Levels are the RMS about the mean. */
typedef struct {
    int32_t stage; /* an rc_stage */
    int32_t trip;  /* an rc_trip */
    rc_meter window, span, correction;
    rc_real level;       /* over the last window; NaN until it is known */
    rc_real uncorrected; /* an estimate; NaN until it is known */
    rc_real reached;     /* the lowest level since the last cause from outside */
    int32_t retuned;     /* windows for which the error may still rise to what the new design leaves */

    /* When the correction was kept. */
    rc_real kept_level;
    rc_real kept_total; /* with the mean */
    rc_real kept_size;  /* the correction's own level */
    int32_t kept_age;   /* in windows */

    rc_real excused;    /* a level in this window that the correction has not caused */
    int32_t is_excused; /* that was raised in this span */
    int32_t excuses;    /* spans in a row in which it was */
    rc_real standing;   /* the error's mean, which is a step to a learner that starts */
    rc_real newness;    /* the share of that step which may still ring */
    int32_t probation;  /* windows within which a second conviction trips */
    rc_real convicted_at;

    int32_t held;       /* the correction on trial was not being learned */
    int32_t counts;     /* a conviction would count, since nothing else explains the error */
    int32_t kept_wins;  /* the kept correction has beaten the newest */
    rc_real suspect;    /* the level that a trial has to beat */
    rc_real suspect_total;
    rc_real tried;   /* the trial's level in its last window */
    int32_t trials;  /* its windows */
    int32_t skipped; /* samples until its correction has reached the sensor */
} rc_guard;

void rc_guard_reset(rc_guard *guard);
/* For another design on the same machine. A trip is cleared. */
void rc_guard_take_over(rc_guard *guard, const rc_guard *old);
/* Something else has changed what is played, so a trial would prove nothing. */
void rc_guard_interrupt(rc_guard *guard);
/* The correction is being forgotten. Once it is gone, the error is measured afresh, as at a start. */
void rc_guard_forget(rc_guard *guard, const rc_controller *controller, const rc_protection *protection);

/* Errors that are not the learning's, whatever it does. */
typedef struct {
    rc_real resolution; /* of the sensor and the arithmetic */
    rc_real novelty;    /* by how much the reference has lately failed to repeat */
    rc_real step;       /* and by how much within one sample */
} rc_allowance;

/* Once a sample, after the step. Returns whether there is anything to judge, which is then to be done at once. */
int rc_guard_measure(rc_guard *guard, const rc_controller *controller, const rc_protection *protection);
void rc_guard_judge(rc_guard *guard, rc_controller *controller, const rc_protection *protection,
                    rc_allowance allowance);

/* What it asks to be played. */
rc_play rc_guard_play(const rc_guard *guard);

#ifdef __cplusplus
}
#endif
#endif
