/* What can be wrong with a measurement that is a finite number. */
#ifndef RC_SENSOR_H
#define RC_SENSOR_H

#include "rc_controller.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Keeps a wild measurement out of the memory, from where it would come back every period. */
typedef struct {
    rc_real believed, doubted, reference;
    rc_real usual; /* a decaying peak of the change between samples */
    rc_real least_usual;
    rc_real slack; /* for recent changes of the reference */
    int32_t samples;
    int32_t doubts;
} rc_jumps;

void rc_jumps_reset(rc_jumps *jumps);
/*
 * Doubts a change that is over `max_jump`, or with 0 ten times the usual one, until it lasts. The reference is NaN
 * while there is none. A first measurement up to `plausible` is believed.
 */
int rc_believes(rc_jumps *jumps, rc_real max_jump, rc_real plausible, rc_real measurement, rc_real reference);

/* Whether two measurements in a row are those of an angle that has wrapped, at pi or at 2 pi. */
int rc_has_wrapped(rc_real before, rc_real measurement, rc_real usual_change);

/* Notices a sensor that repeats one value while the command must have moved the machine. */
typedef struct {
    rc_real value;
    rc_real resolution; /* the smallest change so far; 0 before the first */
    rc_real change;     /* the mean of the last few */
    rc_real largest;    /* command so far */
    rc_real low, high;  /* of the command since the value last changed */
    int32_t overdue;    /* samples since it should have */
} rc_repeats;

void rc_repeats_reset(rc_repeats *repeats);
/* After the step, for each measurement that was believed. */
int rc_is_stuck(rc_repeats *repeats, const rc_controller *controller, const rc_protection *protection,
                rc_real measurement);

#ifdef __cplusplus
}
#endif
#endif
