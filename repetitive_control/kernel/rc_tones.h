/*
 * Harmonics of unrelated fundamentals that are known only from the error.
 *
 * What is cancelled is gone from the error, so a new tone stands out in the error's spectrum, which is taken block by
 * block. A tone's amplitudes then turn as fast as its frequency is off, and that turning corrects the frequency.
 */
#ifndef RC_TONES_H
#define RC_TONES_H

#include "rc_orders.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    rc_real power, weight, rate;
} rc_tone_sums;

typedef struct {
    rc_orders orders;
    int32_t blocks;    /* since it was found; -1 if it is free */
    int32_t leaving;   /* steps until it has faded out */
    rc_real successor; /* the speed of the tone that is to have its place; 0 for none */
    rc_real age;       /* in time constants of its learning */
    rc_real chirp;     /* the speed's change a sample */
    rc_real carry;     /* what rounding has left out of the speed; in float that can be all of a slow chirp */
    rc_real power;     /* twice the mean square of the error that it cancels */
    rc_real most_power;
    rc_real bias, scatter; /* the mean and the mean square of how far its speed seems off */
    rc_real weight;    /* the power, with each harmonic's times its square */
    rc_real rate;      /* of the learning, as a mean with those weights */
    rc_tone_sums sums; /* for the next three such */
    int32_t weighed;   /* harmonics in them */
} rc_tone;

typedef struct {
    rc_follower follower;
    rc_tone tones[RC_MOST_TONES];
    rc_real *bins; /* for each, twice its cosine and the two states of Goertzel's filter */
    int32_t searched; /* the harmonic that they are for */
    int32_t length;   /* of this block */
    int32_t filled;
    rc_real mean, sum, squares; /* of the error: over the last block, and so far in this one */
    rc_real recent;             /* its mean square of late */
} rc_tones;

#ifdef __cplusplus
}
#endif
#endif
