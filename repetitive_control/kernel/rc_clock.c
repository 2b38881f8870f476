#include "rc_clock.h"

#include <math.h>

#define TRACKING 0.02 /* share of a stamp's deviation that moves the grid; follows drift, but not jitter */
#define EARLY 0.3     /* jitter is more likely than a loss, so one sample is taken to have passed from 0.3 up to 1.7 */
#define FEWEST_INTERVALS 8

void rc_clock_init(rc_clock *clock, double rate, double longest_gap, int32_t strays_of_a_new_clock)
{
    clock->per_nanosecond = rate * 1e-9;
    clock->longest_gap = longest_gap < 1e9 ? longest_gap : 1e9;
    clock->strays_of_a_new_clock = strays_of_a_new_clock;
    clock->newest = clock->stray = 0;
    rc_clock_restart(clock);
}

void rc_clock_restart(rc_clock *clock)
{
    clock->running = clock->strays = clock->interval_count = clock->next_interval = 0;
    clock->offset = 0;
}

static int32_t begin_clock(rc_clock *clock, int64_t stamp)
{
    clock->running = 1;
    clock->newest = stamp;
    clock->offset = 0;
    clock->strays = 0;
    return RC_NEW_CLOCK;
}

int32_t rc_clock_elapsed(rc_clock *clock, int64_t stamp)
{
    if (!clock->running)
        return begin_clock(clock, stamp);
    if (stamp == clock->newest)
        return 0;
    const double interval = (double)((uint64_t)stamp - (uint64_t)clock->newest) * clock->per_nanosecond;
    if (stamp > clock->newest) {
        clock->intervals[clock->next_interval] = (float)(interval < 1e9 ? interval : 1e9);
        clock->next_interval = (clock->next_interval + 1) % RC_INTERVALS;
        clock->interval_count += clock->interval_count < RC_INTERVALS;
    }
    if (stamp < clock->newest || interval > clock->longest_gap) {
        /* One wild stamp must not cost what has been learned, so a new clock has to prove itself. */
        clock->strays = stamp > clock->stray ? clock->strays + 1 : 1;
        clock->stray = stamp;
        return clock->strays >= clock->strays_of_a_new_clock ? begin_clock(clock, stamp) : 0;
    }
    const double position = clock->offset + interval;
    const double count = fmax(floor(position + EARLY), position > EARLY);
    clock->newest = stamp;
    clock->offset = (position - count) * (1 - TRACKING);
    clock->strays = 0;
    return (int32_t)count;
}

static double median_interval(const rc_clock *clock)
{
    double median = INFINITY;
    for (int32_t i = 0; i < clock->interval_count; i++) {
        int32_t not_above = 0;
        for (int32_t k = 0; k < clock->interval_count; k++)
            not_above += clock->intervals[k] <= clock->intervals[i];
        if (2 * not_above >= clock->interval_count && clock->intervals[i] < median)
            median = clock->intervals[i];
    }
    return median;
}

/* An interval counts for the whole samples in it, so a late stamp's long and short one add up to two. */
double rc_clock_pace(const rc_clock *clock)
{
    double samples = 0, time = 0;
    if (clock->interval_count < FEWEST_INTERVALS)
        return NAN;
    const double usual = median_interval(clock);
    for (int32_t i = 0; i < clock->interval_count; i++) {
        const double whole = floor(clock->intervals[i] / usual + 0.5);
        /* Over a longer gap the median's own error would add up. */
        if (whole <= 4) {
            samples += whole;
            time += clock->intervals[i];
        }
    }
    /* Stamps that come in bursts have no usual interval, but with none lost their count is the rate. */
    double total = 0;
    for (int32_t i = 0; i < clock->interval_count; i++)
        total += clock->intervals[i];
    const double counted = clock->interval_count / total;
    return fabs(counted - 1) < fabs(samples / time - 1) ? counted : samples / time;
}

int rc_clock_is_off(const rc_clock *clock)
{
    return fabs(rc_clock_pace(clock) - 1) > 0.02 + 4.0 / (clock->interval_count + 1);
}
