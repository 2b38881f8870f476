/* One joint's controller, and what protects it from its sensor and the machine from it. */
#ifndef RC_AXIS_H
#define RC_AXIS_H

#include "rc_guard.h"
#include "rc_motion.h"
#include "rc_sensor.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    RC_NO_FAULT,
    RC_UNMEASURED,    /* it waits for a first measurement */
    RC_OUT_OF_LIMITS, /* the command that would hold it where it stands is not allowed */
    RC_SILENT,        /* no measurement within the timeout */
    RC_STUCK,         /* one value, while the command moves */
    RC_WRAPPED        /* an angle has wrapped, and is not declared continuous */
} rc_fault;

typedef struct {
    uint64_t samples, lost, disbelieved, saturated;
    rc_real squared_error;
} rc_counts;

/* Steps the controller in the runtime's place, for a method that is more than a network. */
typedef rc_real (*rc_supervisor)(void *context, rc_real measurement, rc_real reference, rc_real angle);

typedef struct {
    rc_controller *controller;
    const rc_protection *protection;
    rc_supervisor supervisor; /* NULL for none */
    void *context;
    rc_real angle;     /* for the supervisor; NaN for none */
    rc_real *commands; /* those of a sample, where it is stepped by samples */
    rc_guard guard;
    rc_motion motion;
    rc_jumps jumps;
    rc_repeats repeats;
    rc_counts counts;

    int32_t frozen;
    int32_t imposed;      /* an rc_play: the most cautious that the guard of a coupled joint asks for */
    int32_t imposed_trip; /* and the worst of their trips */
    int32_t aside;        /* no machine hears it, so it is not judged */
    int32_t ahead;        /* its controller has taken the next step already */
    int32_t own_course; /* an rc_course */
    int32_t course;     /* its own, or that of the joints that it moves with */
    int32_t phase;  /* steps since the last sample */
    int32_t silent; /* samples since the last measurement */
    int32_t heard;  /* there has been one since this was last cleared */
    double heard_at;
    rc_real asked;     /* the newest reference; NaN for none */
    rc_real reference; /* the one in force, unwrapped */
    rc_real turns;     /* what unwrapping has added to it */
    rc_real measured;  /* in this sample, and unwrapped; NaN if it is lost or doubted */
    rc_real position;  /* the last measurement that was believed, as it came */
    rc_real stuck_at;  /* a value that is no measurement, since the sensor got stuck at it */
    rc_real command;   /* the last one; NaN while none is known to be harmless */
    rc_real last_bias; /* of the run that ended with that command */

    /* Of the command, for where the joints that it is coupled to are. The loop works them out. */
    rc_real across;      /* at their references */
    rc_real across_here; /* at their positions; only while it starts or stops */
    rc_real own_bias;    /* the bias without `across`, where that is fed forward; NaN after a hand-over */

    /* With a follower. */
    int32_t span;           /* the guard's */
    rc_real last_reference; /* and its last change */
    rc_real last_change;
    rc_real jerk; /* a decaying peak of the change of that */
    rc_real window_speed, good_speed; /* a follower's, at the start of the guard's window and of its last good one */
} rc_axis;

/* The numbers that rc_axis_init needs as `storage`. */
int32_t rc_axis_size(const rc_outline *outline, const rc_protection *protection);
void rc_axis_init(rc_axis *axis, rc_controller *controller, const rc_protection *protection, rc_real *storage);

/* It holds until the next. One that is not finite is ignored. */
void rc_axis_refer(rc_axis *axis, rc_real reference);
/* Stops the learning and plays the correction on, or learns on. */
void rc_axis_freeze(rc_axis *axis, int frozen);
/* Learns afresh. `forgive` also clears a trip of the guard. */
void rc_axis_forget(rc_axis *axis, int forgive);

/* The parts of a step, in this order. rc_loop.h puts them together. */
void rc_axis_accept_reference(rc_axis *axis);
rc_fault rc_axis_sense(rc_axis *axis, rc_real measurement);
rc_fault rc_axis_readiness(const rc_axis *axis);
void rc_axis_wait(rc_axis *axis); /* sets the command for as long as the loop cannot start */
void rc_axis_start(rc_axis *axis);
void rc_axis_steer(rc_axis *axis, rc_course course);
rc_fault rc_axis_act(rc_axis *axis);

/* Sets the safe command. What was learned and the reference are forgotten. */
void rc_axis_stop(rc_axis *axis);

/* NaN until there is one. */
static inline rc_real rc_axis_setpoint(const rc_axis *axis)
{
    return RC_USUALLY(!isnan(axis->reference)) ? axis->reference : axis->controller->setpoint;
}

/* With no baseline the references of coupled joints are fed forward too, as a part of the bias. */
static inline rc_real rc_axis_fed_across(const rc_axis *axis)
{
    return axis->controller->plan.outline->feedforward != 0 ? axis->across : 0;
}

/* Each is an rc_trip: of its own guard, and of that or a coupled joint's. */
static inline int32_t rc_axis_own_trip(const rc_axis *axis)
{
    return axis->guard.trip || !axis->controller->follower ? axis->guard.trip : axis->controller->follower->trip;
}

static inline int32_t rc_axis_trip(const rc_axis *axis)
{
    return axis->imposed_trip > rc_axis_own_trip(axis) ? axis->imposed_trip : rc_axis_own_trip(axis);
}

#ifdef __cplusplus
}
#endif
#endif
