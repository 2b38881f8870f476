/*
 * A learner that takes its phase from the machine, and so is more than a network.
 *
 * Before each tick it overwrites one signal with its correction, and afterwards it reads its lesson from another.
 */
#ifndef RC_FOLLOWER_H
#define RC_FOLLOWER_H

#include <math.h>
#include <stddef.h>

#include "rc_plan.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    RC_IN_PHASE,
    RC_TOO_SLOW,  /* it plays by angle, and learns nothing */
    RC_SEARCHING, /* there is no tone to follow */
    RC_NO_PHASE   /* what gives it is missing, stale or wild */
} rc_footing;

/* What a step has brought. */
typedef struct {
    rc_real lesson, error, excess;
    rc_real measurement; /* NaN if it was lost */
    int32_t learns;
} rc_lesson;

typedef struct rc_follower rc_follower;

typedef struct {
    size_t state_size; /* of the structure that begins with an rc_follower */
    int32_t (*size)(const rc_phasing *phasing);
    void (*init)(rc_follower *follower, rc_real *storage);
    /* Forgets what was learned, and on a `restart` the phase too. */
    void (*clear)(rc_follower *follower, int restart);
    /* Once a sample, for the first of a group: moves the phase on. */
    void (*follow)(rc_follower *first);
    /* The correction, with these weights on what is being learned and on what was kept. */
    rc_real (*play)(rc_follower *follower, rc_real newest, rc_real kept);
    void (*learn)(rc_follower *follower, const rc_lesson *lesson);
    /* Goes on from one of the same kind. Returns whether that has left nothing to fade out. */
    int (*inherit)(rc_follower *follower, rc_follower *old);
    /* Adds the next corrections of all that was not inherited, were the machine to go on as it is. */
    void (*foresee)(rc_follower *follower, rc_real weight, rc_real *values, int32_t count);
} rc_follower_kind;

struct rc_follower {
    const rc_follower_kind *kind;
    const rc_plan *plan;
    const rc_phasing *phasing;

    /* For the coming sample. Write to these. */
    double angle;      /* NaN if there is none. A float that is not wrapped would lose the phase within minutes. */
    rc_real frequency; /* Hz; NaN if none has arrived */
    rc_real late;      /* samples since a cycle has started, or before it if negative; NaN if none has */
    uint32_t program;  /* what the trigger calls that cycle; 0 for nothing */

    rc_real reference;
    rc_follower *next; /* in a group, whose joints make one motion together */
    int32_t followed;  /* its group has been moved on for this sample */

    int32_t footing; /* an rc_footing */
    int32_t slipped; /* the phase has jumped, so what was learned is void */
    rc_real speed;   /* of the fundamental, in turns a sample */
    rc_real period;  /* of the slowest line, in samples */
    rc_real value;   /* the last correction */

    /* Amplitudes, as real and imaginary parts, which the controller can keep and go back to. */
    rc_real *newest, *kept;
    int32_t learned;
    rc_real *saved; /* what a restart begins with; NULL if that is always nothing */

    /* Of one that is its own guard. */
    const rc_protection *protection; /* NULL for no guard */
    int32_t on_trial;
    int32_t trip;    /* an rc_trip */
    int32_t wish;    /* an rc_play: what that guard asks for in this run */
    int32_t imposed; /* and the most cautious wish of the joints that it is coupled with */
};

static inline void rc_follower_drop_inputs(rc_follower *follower)
{
    follower->angle = (double)NAN;
    follower->frequency = follower->late = (rc_real)NAN;
    follower->program = 0;
    follower->followed = 0;
}

/* Whether its joint moves through programs, together with others. */
static inline int rc_follows_cycles(const rc_follower *follower)
{
    return follower && (follower->phasing->source == RC_TRIGGER || follower->phasing->source == RC_REFERENCE);
}

extern const rc_follower_kind rc_by_angle, rc_by_frequency, rc_by_error, rc_by_cycle;

#ifdef __cplusplus
}
#endif
#endif
