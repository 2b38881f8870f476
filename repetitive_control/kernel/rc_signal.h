/*
 * The arithmetic of one signal, which the interpreter and the straight C of an export share.
 *
 * Both add a signal's products to its bias one by one, in the order of its terms and taps. Only a long run is summed by
 * itself first. So they give the same digits.
 */
#ifndef RC_SIGNAL_H
#define RC_SIGNAL_H

#include <float.h>

#include "rc_math.h"

/* Smaller values become zero. A decaying signal would end among the subnormals, which are slow. */
#if DBL_MANT_DIG < 53
#define RC_TINY RC(1e-30)
#else
#define RC_TINY RC(RC_IS_FLOAT ? 1e-30 : 1e-290)
#endif
#define RC_LONG_RUN 9 /* taps */

/* A place in a ring, from one that is less than a turn too far. */
RC_INLINE int32_t rc_round_the_ring(int32_t at, int32_t length)
{
    return at < length ? at : at - length;
}

/* `count` values in a row from `at` on. They are copied to `spare` where the ring ends among them. */
RC_INLINE const rc_real *rc_window(const rc_real *ring, int32_t length, int32_t at, int32_t count, rc_real *spare)
{
    at = rc_round_the_ring(at, length);
    if (RC_USUALLY(count <= length - at))
        return ring + at;
    RC_UNROLLED for (int32_t k = 0; k < count; k++) spare[k] = ring[rc_round_the_ring(at + k, length)];
    return spare;
}

/* In four sums, which a compiler can vectorise. Which tap goes to which does not depend on where the ring ends. */
static inline rc_real rc_long_run(const rc_real *taps, int32_t count, const rc_real *ring, int32_t length, int32_t at)
{
    const rc_real *const end = taps + count;
    rc_real sums[4] = {0, 0, 0, 0};
    at = rc_round_the_ring(at, length);
    while (end - taps >= 4) {
        rc_real spare[4];
        const int32_t ahead = length - at < end - taps ? length - at : (int32_t)(end - taps);
        const int32_t taken = ahead < 4 ? 4 : ahead / 4 * 4;
        const rc_real *past = rc_window(ring, length, at, 4, spare);
        for (const rc_real *const last = taps + taken; taps < last; taps += 4, past += 4) {
            sums[0] += taps[0] * past[0];
            sums[1] += taps[1] * past[1];
            sums[2] += taps[2] * past[2];
            sums[3] += taps[3] * past[3];
        }
        at = rc_round_the_ring(at + taken, length);
    }
    rc_real sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; taps < end; taps++, at = rc_round_the_ring(at + 1, length))
        sum += *taps * ring[at];
    return sum;
}

/* Each of these three makes a value the newest of a signal's past. */
RC_INLINE void rc_shift(rc_real *past, int32_t length, rc_real value)
{
    /* One by one: the next reader of an older value would have to wait for a wide store that has the new one in it. */
    volatile rc_real *const older = past;
    RC_UNROLLED for (int32_t k = length - 1; k > 0; k--)
        older[k] = past[k - 1];
    past[0] = value;
}

RC_INLINE void rc_turn(rc_real *past, int32_t length, rc_cursor *cursor, rc_real value)
{
    cursor->head = (RC_USUALLY(cursor->head) ? cursor->head : length) - 1;
    past[cursor->head] = value;
}

RC_INLINE void rc_push(rc_real *past, int32_t length, rc_cursor *cursor, rc_real value)
{
    if (length > RC_SHORT_PAST)
        rc_turn(past, length, cursor, value);
    else
        rc_shift(past, length, value);
}

/* What rc_overwrite has left for this tick. */
RC_INLINE rc_real rc_overwritten(const rc_real *past, int32_t length, const rc_cursor *cursor)
{
    return past[(length > RC_SHORT_PAST && cursor->head ? cursor->head : length) - 1];
}

static inline rc_real rc_wrap(rc_real value, rc_real wrap)
{
    value -= wrap * rc_floor(value / wrap);
    /* Rounding can leave a value just outside, which would index past a table. */
    return value >= 0 && value < wrap ? value : 0;
}

static inline rc_real rc_look_up(const rc_real *table, int32_t count, rc_real share)
{
    const double position = (double)share * count;
    const int32_t below = (int32_t)position % count, above = (below + 1) % count;
    return table[below] + RC(position - floor(position)) * (table[above] - table[below]);
}

/* Whether a sum is finite and not tiny. From its exponent, since one test of an integer is the cheapest. */
RC_INLINE int rc_is_ordinary(rc_real value)
{
    const union {
        rc_real real;
        uint32_t narrow;
        uint64_t wide;
    } given = {value};
    /* With the sign shifted out, the least exponent above RC_TINY's, and that of infinity. */
    const uint32_t top = 2 * (RC_IS_FLOAT ? given.narrow : (uint32_t)(given.wide >> 32));
    const uint32_t least = RC_IS_FLOAT ? UINT32_C(28) << 24 : UINT32_C(60) << 21;
    const uint32_t infinite = RC_IS_FLOAT ? UINT32_C(255) << 24 : UINT32_C(2047) << 21;
    return RC_USUALLY((uint32_t)(top - least) < infinite - least);
}

RC_INLINE int rc_is_storable(rc_real value)
{
    if (rc_is_ordinary(value))
        return 1;
    return rc_abs(value) <= 0;
}

/* By how much a signal's limits are lower in this tick. */
RC_INLINE rc_real rc_shift_of(const rc_state *state, int32_t signal)
{
    return signal == state->shifted ? state->shift : 0;
}

RC_INLINE int rc_is_within(const rc_signal *signal, rc_real shift, rc_real value)
{
    return value > signal->low - shift && value < signal->high - shift;
}

/* What a signal stores for any sum. */
static RC_RARE rc_real rc_settle(const rc_signal *signal, const rc_real *reals, const rc_real *past, rc_cursor *cursor,
                                 rc_real value, rc_real shift)
{
    const rc_real newest = past[cursor->head];
    if (cursor->misses < 0)
        return cursor->misses == RC_OVERWRITTEN ? rc_overwritten(past, signal->length, cursor) : newest;
    if (signal->input >= 0)
        return value;
    if (signal->wrap > 0 && isfinite(value)) {
        value = rc_wrap(value, signal->wrap);
        if (signal->entry_count > 0)
            value = rc_look_up(reals + signal->first_entry, signal->entry_count, value / signal->wrap);
    }
    if (signal->quantum > 0)
        value = signal->quantum * RC(floor((double)(value / signal->quantum) + 0.5));
    if (isfinite(value)) {
        cursor->misses = signal->latch ? RC_LATCHED : 0;
        if (rc_abs(value) < RC_TINY)
            value = 0;
    } else if (cursor->misses < signal->patience) {
        cursor->misses++;
        value = newest;
    } else {
        value = signal->patience < 0 ? newest : 0;
    }
    return rc_clamp(value, signal->low - shift, signal->high - shift);
}

#endif
