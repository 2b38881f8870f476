/* Harmonics of a phase that is measured as an angle, or told as a frequency. */
#ifndef RC_SHAFT_H
#define RC_SHAFT_H

#include "rc_orders.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    rc_follower follower;
    rc_orders orders;
    rc_real trust;   /* the weight of the correction, which fades while the phase is unknown */
    int32_t missed;  /* samples since the last angle or frequency that was believed */
    int32_t doubts;  /* of them, those that brought one */
    int32_t distrust; /* rises with each angle that is not believed, and falls with each that is */
    int32_t known;   /* angles in a row since there was none, up to those that give a sound speed */
    rc_real believed, doubted; /* the last phase that was, and was not */
    rc_real last_change;
    rc_real unevenness; /* a decaying peak of its distance from where it was expected */
    rc_real resolution; /* 0 until it is known */
    rc_real pace;    /* the speed without its sign, and smoother */
    rc_real quick;   /* the speed, less smooth and less late */
    rc_real turned[2], slip; /* the last measured speeds; and by how much the angle's change was more than the last */
    rc_real bends, lags;     /* sums for the fit of `slip` to the change of that speed */
    rc_real *moves;  /* a ring of the phase's last changes, back to the sample that the lesson is for */
    int32_t head;
    rc_real unheard; /* periods for which it has yet to listen to the uncorrected error */
    rc_real owed;    /* turns that the measured speed has made since the angle last changed */
} rc_shaft;

#ifdef __cplusplus
}
#endif
#endif
