/* The joints of one sensor. They start together, and stop together. */
#ifndef RC_LOOP_H
#define RC_LOOP_H

#include "rc_axis.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rc_loop rc_loop;
typedef struct rc_onlooker rc_onlooker;

/* It sees each step before and after the joints act, and hears when the run is broken off. */
struct rc_onlooker {
    void (*before)(rc_onlooker *onlooker, rc_loop *loop);
    void (*after)(rc_onlooker *onlooker, rc_loop *loop);
    void (*interrupt)(rc_onlooker *onlooker);
};

struct rc_loop {
    rc_axis **axes;
    int32_t count;
    int32_t by_samples; /* a call takes all the steps of a sample, and leaves their commands in each axis */
    int32_t running;
    int32_t fault;   /* an rc_fault: why it is not running */
    int32_t culprit; /* the axis that has it */
    rc_onlooker *onlooker; /* NULL for none */
};

typedef enum {
    RC_RESTS, /* there is nothing new to send */
    RC_RUNS,
    RC_STOPS /* each axis has its safe command, which is the last to send */
} rc_outcome;

/* NULL, or why axes with these outlines cannot be one loop. `outline_of` gives each by its place. */
const char *rc_check_coupling(const rc_outline *(*outline_of)(const void *all, int32_t place), const void *all,
                              int32_t count);

void rc_loop_init(rc_loop *loop, rc_axis **axes, int32_t count, int by_samples);

/* With a measurement for each axis; one that is not finite is lost. The commands are in the axes. */
rc_outcome rc_loop_step(rc_loop *loop, const rc_real *measurements);
/* The same for a loop that runs, and whose axes have been given what they would have sensed. */
rc_outcome rc_loop_advance(rc_loop *loop);
/* For steps that never came. */
void rc_loop_skip(rc_loop *loop, int32_t count);

/* For a fault of one axis. It starts afresh once that is over; after RC_WRAPPED, not by itself. */
rc_outcome rc_loop_fail(rc_loop *loop, rc_fault fault, int32_t culprit);
/* On request. The next measurement starts it afresh, whatever the fault was. */
rc_outcome rc_loop_stop(rc_loop *loop);
/* Each axis learns afresh, and a fault or a trip of the guard is cleared. */
void rc_loop_reset(rc_loop *loop);

/* What a joint is doing. The numbers are those of exported C. */
typedef enum {
    RC_IS_LEARNING,
    RC_IS_BASELINE_ALONE,
    RC_IS_FROZEN,
    RC_IS_OFF_ITS_MOTION,
    RC_IS_ON_TRIAL,
    RC_IS_ROLLED_BACK,
    RC_IS_WITHDRAWN,
    RC_IS_WAITING,
    RC_IS_OUT_OF_LIMITS,
    RC_IS_SILENT,
    RC_IS_STUCK,
    RC_IS_WRAPPED,
    RC_IS_STOPPED_BY_ANOTHER,
    /* In these it runs. */
    RC_IS_OUT_OF_RANGE,
    RC_IS_SEARCHING,
    RC_IS_WITHOUT_PHASE
} rc_status;

rc_status rc_status_of(const rc_loop *loop, int32_t axis);

#ifdef __cplusplus
}
#endif
#endif
