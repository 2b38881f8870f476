/*
 * From one design to another, between two samples.
 *
 * The old loop ends at once. What it had learned becomes the state of the new learners, and the rest fades as a signal
 * that depends on no measurement. So only one loop is ever closed.
 */
#ifndef RC_HANDOVER_H
#define RC_HANDOVER_H

#include "rc_controller.h"

#ifdef __cplusplus
extern "C" {
#endif

/* For each signal of `next`, the one of `old` whose past it inherits, or -1. It reads nothing that a step changes. */
void rc_match(const rc_plan *next, const rc_plan *old, int32_t *sources);

typedef struct {
    const int32_t *sources; /* from rc_match */
    int32_t fade_steps;     /* 0, or fewer than the plan's */
    int32_t holds;          /* the machine is a position drive, which a change of the feedforward must not move */
    rc_real across;         /* what any other machine keeps of the bias, for the references of coupled joints */
} rc_handover;

/* `next` has been told what to play. `old` is spent afterwards: it has taken a step that no machine saw. */
void rc_take_over(rc_controller *next, rc_controller *old, const rc_handover *how);

#ifdef __cplusplus
}
#endif
#endif
