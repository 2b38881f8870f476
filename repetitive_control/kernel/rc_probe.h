/*
 * What autotune needs within a loop: it records each sample, adds an excitation to the commands, and keeps the design
 * that ran before in step with the machine, so that this can come back with its correction.
 */
#ifndef RC_PROBE_H
#define RC_PROBE_H

#include "rc_host.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A row of the record has these for each joint. A lost sample has NaN for the first two. */
enum { RC_ROW_TARGET, RC_ROW_MEASUREMENT, RC_ROW_COMMAND, RC_ROW_EXCITATION, RC_ROW_ANGLE, RC_ROW_OF_JOINT };
/* And then these: a frequency that has arrived, and the samples since a cycle has started. Each is NaN for none. */
enum { RC_ROW_FREQUENCY, RC_ROW_START, RC_ROW_OF_LOOP };

typedef struct {
    rc_onlooker onlooker;
    int32_t count;       /* of joints */
    int32_t interrupted; /* the loop has stopped or its clock has jumped. That ends the record and the excitation. */
    rc_loop *reserve;    /* NULL for none. Give its followers what those of the loop get. */

    double *rows; /* a ring */
    int64_t capacity;
    int64_t recorded;
    int64_t limit; /* to record more than this is an interruption */
    double frequency, late;
    int32_t is_sample;

    const double *burst; /* a row for each sample, with a value for each joint; it ends by itself */
    int64_t burst_length, played;
} rc_probe;

static inline int32_t rc_row_width(int32_t joints)
{
    return RC_ROW_OF_JOINT * joints + RC_ROW_OF_LOOP;
}

void rc_probe_init(rc_probe *probe, int32_t joints, double *rows, int64_t capacity);
/* Between two samples. Each joint's `angle` is recorded as it is at the step. */
void rc_probe_join(rc_probe *probe, rc_loop *loop, rc_loop *reserve);
/* What is left of the excitation goes within a few steps. Call it after any change of the axes. */
void rc_probe_leave(rc_probe *probe, rc_loop *loop);

/* For the coming sample. NaN is nothing new. */
void rc_probe_tell(rc_probe *probe, double frequency, double late);
/* From the next sample on, whose row is `recorded`. The burst has to begin and end at rest. */
void rc_probe_play(rc_probe *probe, const double *burst, int64_t length);

/* As rc_axis_take_over between two controllers, but `old` is frozen and can go on in a probe's reserve. */
void rc_axis_set_aside(rc_axis *next, rc_axis *old, const int32_t *sources);
/* It goes on from the axis that has run meanwhile, and learns again. Not after an interruption. */
void rc_axis_bring_back(rc_axis *old, const rc_axis *running);

#ifdef __cplusplus
}
#endif
#endif
