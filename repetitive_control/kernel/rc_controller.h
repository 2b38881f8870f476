/*
 * A network that runs, and whose learners can be stopped.
 *
 * Either they learn, which is the certified loop. Or a correction is played in their place, which leaves the baseline
 * and a bounded signal. What the runtime adds to the command is unknown to the network, and depends on no measurement.
 */
#ifndef RC_CONTROLLER_H
#define RC_CONTROLLER_H

#include "rc_follower.h"
#include "rc_math.h"
#include "rc_wave.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { RC_LEARNING, RC_KEPT, RC_NOTHING } rc_play;

/* What has to start afresh in a method's supervisor. */
typedef enum { RC_UNCLEARED, RC_FORGOTTEN, RC_RESTARTED } rc_cleared;

typedef struct {
    rc_plan plan;
    rc_state state;
    rc_wave *waves;
    rc_follower *follower; /* NULL for none */
    rc_real *inputs;       /* of the network. The loop writes those after the first two. */
    rc_real *fade; /* what is left of an earlier design's correction, for each of the next steps */
    int32_t fade_at;
    int32_t fade_end;

    int32_t started;  /* a measurement has arrived */
    rc_real setpoint; /* the reference in force; NaN until there is one */
    rc_real command;
    rc_real correction; /* with what the runtime has added, but for the bias */
    rc_real bias;       /* a lasting constant in the command */

    int32_t play;       /* an rc_play: what was asked for */
    int32_t playing;    /* the learners are overwritten now */
    int32_t forgetting; /* they are cleared once they are silent */
    int32_t keeps_load; /* and the correction's mean then goes slowly */
    int32_t restored;   /* this run began with a correction */
    int32_t cleared;    /* an rc_cleared; the supervisor resets it */
    int32_t slewing;    /* steps until the three below have their goals */
    rc_real newest_weight;
    rc_real kept_weight;
    rc_real constant; /* stands in for the mean of a correction that is not played */
    rc_real constant_goal;
    int32_t waiting; /* steps until the learners can go on from what is played */
    rc_real step;    /* a jump that the command is spared, and that falls to zero */
    int32_t stepping;
    int32_t resuming; /* steps for which what was played still gives way to a learner that has not followed it */

    rc_real sum;
    int32_t summed;
    rc_real mean; /* of the correction, over the last whole periods */
    rc_real kept_mean;
} rc_controller;

#define RC_SHORT_BLEND 16 /* steps over which a small jump is spread */

/* The numbers that rc_controller_init needs as `storage`. */
int32_t rc_controller_size(const rc_plan *plan);
/* The plan has passed rc_check_plan. There is a wave for each of its parts. */
void rc_controller_init(rc_controller *controller, const rc_plan *plan, rc_real *memory, rc_cursor *cursors,
                        rc_wave *waves, rc_real *storage);
/* After that, for a plan with a phasing. The follower and its storage are as large as its kind asks. */
void rc_controller_attach(rc_controller *controller, const rc_follower_kind *kind, rc_follower *follower,
                          rc_real *storage);
/* Forgets the past, but not the setpoint or what it was asked to play. */
void rc_controller_reset(rc_controller *controller);

/* The command, which is finite and within its limits. NaN stands for no measurement, and for the last reference. */
rc_real rc_controller_step(rc_controller *controller, rc_real measurement, rc_real reference);

/* The correction that is being learned becomes the kept one. */
void rc_controller_keep(rc_controller *controller);
/* Changes over within `steps`. With RC_NOTHING, `constant` is played. Learning goes on from the kept correction. */
void rc_controller_play(rc_controller *controller, rc_play play, int32_t steps, rc_real constant);
/* What is played goes on until the learners have followed it in a loop that is closed. */
void rc_controller_linger(rc_controller *controller);
/* The correction that was being learned when the playing began becomes the kept one. */
void rc_controller_take_back(rc_controller *controller);
/*
 * Lets the correction fade, and clears the learners. An integrating baseline takes over its mean. Any other lets that
 * go too: with `keeps_load`, so slowly that the learners can take it up again.
 */
void rc_controller_forget(rc_controller *controller, int keeps_load);
/* The RMS of the difference between the correction that is being learned and the kept one. */
rc_real rc_controller_distance(rc_controller *controller);

/* For the hand-over: makes what is heard now playable, as a weighted sum of the takes. */
void rc_controller_catch(rc_controller *controller);
/* A learner that starts now finds the machine where the command has put it. */
void rc_controller_join(rc_controller *controller, const rc_part *part);
/* Takes the baseline's present output out of its state, and returns it. A new learner would see it as a step. */
rc_real rc_controller_centre(rc_controller *controller);

static inline const rc_signal *rc_output(const rc_controller *controller)
{
    return &controller->plan.network->signals[controller->plan.outline->output];
}

/* The newest value of a signal; 0 for none. */
static inline rc_real rc_read(const rc_controller *controller, int32_t signal)
{
    return signal < 0 ? 0 : rc_value_at(&controller->plan.network->signals[signal], controller->state.memory,
                                        &controller->state.cursors[signal]);
}

static inline rc_real rc_error(const rc_controller *controller)
{
    return rc_bounded(rc_read(controller, controller->plan.outline->error));
}

#ifdef __cplusplus
}
#endif
#endif
