/* What a loop needs on a computer and not on a microcontroller: stamps, a watch, new designs, and words. */
#ifndef RC_HOST_H
#define RC_HOST_H

#include "rc_clock.h"
#include "rc_handover.h"
#include "rc_loop.h"

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Before the steps of a message: makes up for those that never came, of which a message has `steps`.
 * Returns how many messages have passed as rc_clock_elapsed does. With 0, the message must not be stepped.
 */
int32_t rc_loop_arrive(rc_loop *loop, rc_clock *clock, int64_t stamp, int32_t steps);

/* Call it often. Stops a loop with an axis that has not been measured for `timeout`. Times are in seconds. */
rc_outcome rc_loop_watch(rc_loop *loop, double now, double timeout);

/*
 * Between two samples of `old`, which is spent afterwards. `sources` are from rc_match, or NULL if both axes have the
 * same controller.
 */
void rc_axis_take_over(rc_axis *next, rc_axis *old, const int32_t *sources);
/* After that, for each axis: a fault that new settings may have cured is cleared. */
void rc_loop_retuned(rc_loop *loop);

/* The plan has a phasing. */
const rc_follower_kind *rc_follower_kind_of(const rc_plan *plan);

/* What a follower calls a program of this name. It is 0 only for an empty one. */
uint32_t rc_program_label(const char *name, size_t size);

/* As the levels of diagnostic_msgs. */
typedef enum { RC_OK, RC_WARN, RC_ERROR } rc_level;

rc_level rc_status_level(rc_status status);
/* What is before a colon names the state, and the rest says why. */
const char *rc_status_text(rc_status status);

#ifdef __cplusplus
}
#endif
#endif
