/* Turns time stamps into whole samples, so that lost and repeated messages do not slip the phase. */
#ifndef RC_CLOCK_H
#define RC_CLOCK_H

#include "rc_kernel.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RC_INTERVALS 256
#define RC_NEW_CLOCK (-1)

typedef struct {
    double per_nanosecond; /* samples */
    double longest_gap;    /* in samples */
    int32_t running;
    int64_t newest;
    double offset; /* of the newest stamp from its place on the grid, in samples */
    int64_t stray; /* the last stamp that was too far off, and how many in a row have risen */
    int32_t strays;
    int32_t strays_of_a_new_clock;
    float intervals[RC_INTERVALS]; /* in samples */
    int32_t interval_count;
    int32_t next_interval;
} rc_clock;

/* After more than `longest_gap` samples, or a step back, so many stamps that agree are a new clock. */
void rc_clock_init(rc_clock *clock, double rate, double longest_gap, int32_t strays_of_a_new_clock);
/* The next stamp is that of a new clock. */
void rc_clock_restart(rc_clock *clock);

/* Samples since the last one that counted: 0 for a repeated or late stamp. Stamps are in nanoseconds. */
int32_t rc_clock_elapsed(rc_clock *clock, int64_t stamp);

/* The rate of the stamps over the nominal one; NaN until it is known. Lost and late samples do not change it. */
double rc_clock_pace(const rc_clock *clock);
int rc_clock_is_off(const rc_clock *clock);

#ifdef __cplusplus
}
#endif
#endif
