/*
 * The harmonics of one phase, each with a complex amplitude c:
 *
 *     correction = sum of Re(c b),   b = exp(j 2 pi harmonic phase),   c += gain(harmonic speed) lesson conj(b)
 *
 * At a constant speed each is a resonator, whose gain comes from a table over its frequency.
 */
#ifndef RC_ORDERS_H
#define RC_ORDERS_H

#include "rc_follower.h"
#include "rc_math.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What each order has besides its amplitude. */
enum {
    RC_COSINE, RC_SINE, RC_GAIN_REAL, RC_GAIN_IMAG, RC_RATE, RC_POWER, RC_OFFSET,
    RC_GAP,  /* by which it is above the order before, if both are whole and near; else 0 */
    RC_KNOT, /* where its gain was last found */
    RC_ORDER_VALUES
};

typedef struct {
    const rc_plan *plan;
    rc_real *newest, *kept;
    rc_real *values;
    rc_real phase, carry; /* in turns, from 0 to 1; and what rounding has left out of it */
    rc_real speed;        /* turns a sample, with its sign */
    rc_real ahead;        /* turns by which the phase will have gone on when the correction acts */
    int32_t due;          /* the order whose gain is the oldest */
    int32_t pace_row;     /* where the factor on the gains was last found */
    int32_t widest_gap;
} rc_orders;

void rc_orders_init(rc_orders *orders, const rc_plan *plan, rc_real *newest, rc_real *kept, rc_real *values);
/* At the phase 0, and with nothing learned. */
void rc_orders_reset(rc_orders *orders);
void rc_orders_silence(rc_orders *orders);

/* To a phase that is so many whole turns on. */
void rc_orders_place(rc_orders *orders, rc_real phase, int32_t turns);
/* On by one sample at its speed. */
void rc_orders_advance(rc_orders *orders);

rc_real rc_orders_play(rc_orders *orders, rc_real newest, rc_real kept);
/* Looks up so many gains anew, for its speed. */
void rc_orders_retune(rc_orders *orders, int32_t count);
/*
 * For the sample that was last played. Returns how far that has turned the amplitudes: the sum of each one's angle,
 * times its harmonic and its power in the error.
 */
rc_real rc_orders_learn(rc_orders *orders, rc_real lesson, rc_real excess);
/* For a sample since which the phase has gone on by `turns`. */
void rc_orders_learn_late(rc_orders *orders, rc_real lesson, rc_real excess, rc_real turns);

/* Takes the phase and the amplitudes of the harmonics that both have, which `old` then lacks. */
void rc_orders_inherit(rc_orders *orders, rc_orders *old);
void rc_orders_foresee(rc_orders *orders, rc_real weight, rc_real *values, int32_t count);

#ifdef __cplusplus
}
#endif
#endif
