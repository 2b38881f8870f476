/* An exported controller, set up behind the runtime's protections. The caller owns all memory. */
#ifndef RC_JOINT_H
#define RC_JOINT_H

#include "rc_axis.h"
#include "rc_program.h"

#ifdef __cplusplus
extern "C" {
#endif

/* It points into itself and into the program's storage, so neither may move. */
typedef struct {
    rc_program program;
    rc_part whole; /* stands for the learners of a network of version 1 */
    rc_plan plan;
    rc_controller controller;
    rc_axis axis;
} rc_joint;

/*
 * NULL, or why the program cannot run.
 *
 * A network of version 1 does not say what it learns, so it has no guard and cannot be frozen. `positions` says that
 * it measures and commands a position; later versions know that themselves.
 */
const char *rc_joint_check(rc_joint *joint, const rc_program *program, int positions);

/* After that: the bytes that it runs in, which are aligned for a double. */
size_t rc_joint_size(const rc_joint *joint);
void rc_joint_init(rc_joint *joint, void *storage);

#ifdef __cplusplus
}
#endif
#endif
