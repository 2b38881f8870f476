/* Reads an exported network from text. Plain C99; the caller owns all memory. */
#ifndef RC_PROGRAM_H
#define RC_PROGRAM_H

#include <stddef.h>

#include "rc_plan.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RC_FORMAT_VERSION 2 /* the newest */

typedef enum { RC_CONTROLLER, RC_PLANT } rc_kind;

typedef struct {
    const char *name;
    const char *role; /* "" if a new design never inherits its past; else it does from the same role, */
    double frequency; /* at the nearest frequency within 5%, in Hz */
} rc_label;

/* A plant's signal that is a joint's "position", "velocity" or "effort". */
typedef struct {
    const char *joint;
    const char *field;
    int32_t signal;
} rc_port;

/*
 * One step is `ticks_per_step` ticks with the same inputs, `step_rate` times a second.
 *
 * A controller's inputs are the measurement (NaN if there is none) and the reference, and `output` is its
 * command. It takes a measurement on every `steps_per_sample`-th step, from the first.
 *
 * A plant has an input for each commanded joint, stored by the signal of that joint's name. After a step its
 * ports hold what the next measurement sees.
 */
typedef struct {
    rc_network network;
    const rc_label *labels; /* one for each signal */
    const rc_port *ports;
    int32_t port_count;
    rc_kind kind;
    int32_t ticks_per_step;
    int32_t steps_per_sample;
    int32_t output;
    double step_rate;
    double setpoint; /* until a reference arrives; NaN for the first measurement */
    /* For a caller that steps the bare network, the safe command is safe_offset + safe_gain * reference. */
    double safe_offset;
    double safe_gain;

    /* For rc_joint.h, which checks these, and makes up for what version 1 lacks of them. */
    int32_t version;
    const rc_trait *traits;
    const rc_part *parts;
    const rc_line *lines;
    int32_t part_count;
    int32_t line_count;
    rc_outline outline;
    rc_protection protection;
    rc_phasing phasing; /* its source is RC_CLOCK if there is none */
    const rc_real *numbers;
    int32_t number_count;
} rc_program;

/* The bytes that rc_load needs for this text. 0 if its header is not valid, and rc_load then says why. */
size_t rc_storage_size(const char *text, size_t length);

/*
 * NULL, or what is wrong with the text, which need not end in a NUL. `storage` is aligned for a double, and
 * `program` points into it and not into the text. A program that loads has passed rc_check, and is compiled.
 */
const char *rc_load(const char *text, size_t length, void *storage, size_t storage_size, rc_program *program);

#ifdef __cplusplus
}
#endif
#endif
