/* Arithmetic in the runtime's own precision, since a microcontroller may have no hardware for double. */
#ifndef RC_MATH_H
#define RC_MATH_H

#include <math.h>

#include "rc_kernel.h"

#ifdef __GNUC__
#define RC_INLINE static inline __attribute__((always_inline))
#define RC_RARE __attribute__((noinline))
#define RC_USUALLY(condition) __builtin_expect(!!(condition), 1)
#else
#define RC_INLINE static inline
#define RC_RARE
#define RC_USUALLY(condition) (condition)
#endif
#define RC_SELDOM(condition) (!RC_USUALLY(!(condition)))
#if defined(__GNUC__) && __GNUC__ >= 8
#define RC_UNROLLED _Pragma("GCC unroll 8")
#else
#define RC_UNROLLED
#endif

#define RC(constant) ((rc_real)(constant))
#define RC_NAN RC(NAN)
#define RC_INFINITY RC(INFINITY)
#define RC_TURN RC(6.283185307179586)
#define RC_IS_FLOAT (sizeof(rc_real) == sizeof(float))
#define RC_MATH(name, x) (RC_IS_FLOAT ? RC(name##f((float)(x))) : RC(name((double)(x))))

static inline rc_real rc_abs(rc_real x) { return RC_MATH(fabs, x); }
static inline rc_real rc_sqrt(rc_real x) { return RC_MATH(sqrt, x); }
static inline rc_real rc_cos(rc_real x) { return RC_MATH(cos, x); }
static inline rc_real rc_sin(rc_real x) { return RC_MATH(sin, x); }

/* Without a call, where the processor has no instruction for it. */
static inline rc_real rc_floor(rc_real x)
{
    if (!(rc_abs(x) < RC(1e9)))
        return RC_MATH(floor, x);
    const rc_real whole = RC((int32_t)x);
    return whole > x ? whole - 1 : whole;
}

static inline rc_real rc_round(rc_real x) { return rc_floor(x + RC(0.5)); }

/* Each gives `b` where the other is NaN. */
static inline rc_real rc_min(rc_real a, rc_real b) { return a < b ? a : b; }
static inline rc_real rc_max(rc_real a, rc_real b) { return a > b ? a : b; }

static inline rc_real rc_clamp(rc_real x, rc_real low, rc_real high) { return x < low ? low : x > high ? high : x; }

typedef struct {
    rc_real real, imag;
} rc_phasor;

static inline rc_phasor rc_times(rc_phasor a, rc_phasor b)
{
    const rc_phasor product = {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
    return product;
}

static inline rc_phasor rc_turned_by(rc_real angle)
{
    const rc_phasor unit = {rc_cos(angle), rc_sin(angle)};
    return unit;
}

/*
 * exp(j 2 pi turns), to the last digit or so: Taylor's series, round the nearest quarter of a turn. On a microcontroller
 * the library takes thousands of instructions for a large angle.
 */
static inline rc_phasor rc_after_turns(rc_real turns)
{
    const rc_real quarters = 4 * (turns - rc_floor(turns));
    const int32_t nearest = quarters >= 0 ? (int32_t)(quarters + RC(0.5)) : 0;
    const rc_real x = RC_TURN / 4 * (quarters - RC(nearest)), y = -x * x;
    rc_real even = RC(1 / 40320.0), odd = RC(1 / 362880.0);
    if (!RC_IS_FLOAT) {
        even += y * (RC(1 / 3628800.0) +
                     y * (RC(1 / 479001600.0) + y * (RC(1 / 87178291200.0) + y * RC(1 / 20922789888000.0))));
        odd += y * (RC(1 / 39916800.0) + y * (RC(1 / 6227020800.0) + y * RC(1 / 1307674368000.0)));
    }
    even = 1 + y * (RC(0.5) + y * (RC(1 / 24.0) + y * (RC(1 / 720.0) + y * even)));
    odd = x + x * y * (RC(1 / 6.0) + y * (RC(1 / 120.0) + y * (RC(1 / 5040.0) + y * odd)));
    const rc_real real = nearest & 1 ? -odd : even, imag = nearest & 1 ? even : odd;
    const rc_phasor unit = {nearest & 2 ? -real : real, nearest & 2 ? -imag : imag};
    return unit;
}

/* So that a sum of squares stays finite, in float too. */
static inline rc_real rc_bounded(rc_real x)
{
    return RC_SELDOM(rc_abs(x) > RC(1e15)) ? (x < 0 ? RC(-1e15) : RC(1e15)) : x;
}

#endif
