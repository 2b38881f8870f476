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
static inline rc_real rc_floor(rc_real x) { return RC_MATH(floor, x); }
static inline rc_real rc_cos(rc_real x) { return RC_MATH(cos, x); }
static inline rc_real rc_sin(rc_real x) { return RC_MATH(sin, x); }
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

/* So that a sum of squares stays finite, in float too. */
static inline rc_real rc_bounded(rc_real x)
{
    return RC_SELDOM(rc_abs(x) > RC(1e15)) ? (x < 0 ? RC(-1e15) : RC(1e15)) : x;
}

#endif
