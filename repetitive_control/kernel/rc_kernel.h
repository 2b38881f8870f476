/* Steps a network of signals. Plain C99; the caller owns all memory. */
#ifndef RC_KERNEL_H
#define RC_KERNEL_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef RC_REAL
#define RC_REAL double
#endif
typedef RC_REAL rc_real;

/* A run of taps over the past of one signal. Lags count the source's own updates. */
typedef struct {
    int32_t source;
    int32_t lag;
    int32_t first_tap; /* index into reals */
    int32_t tap_count;
    int32_t period; /* the run counts only on ticks where tick % period == phase */
    int32_t phase;
} rc_term;

/* bias + terms, then in this order: wrap, table, quantum, clamp. */
typedef struct {
    rc_real bias;
    rc_real initial; /* the value of the whole past after a reset */
    rc_real wrap;    /* 0, or reduce to [0, wrap) */
    rc_real quantum; /* 0, or round to a multiple */
    rc_real low;
    rc_real high;
    int32_t first_term;
    int32_t term_count;
    int32_t every;  /* updates on ticks where tick % every == 0, and holds in between */
    int32_t offset; /* of its ring in memory */
    int32_t length;
    int32_t first_entry; /* a table over [0, wrap), interpolated linearly; index into reals */
    int32_t entry_count;
    int32_t patience; /* a non-finite sum holds the value this many times, then gives 0; -1: always holds */
    int32_t latch;    /* 1: keeps its first finite value */
    int32_t input;    /* -1, or the index of the input that it stores unchanged */
} rc_signal;

typedef struct rc_op rc_op;

typedef struct {
    const rc_signal *signals; /* in the order of evaluation */
    const rc_term *terms;
    const rc_real *reals;
    int32_t signal_count;
    int32_t term_count;
    int32_t real_count;
    int32_t input_count;
    int32_t memory_size;
    int32_t period; /* ticks after which the schedule repeats */
    const rc_op *ops;
} rc_network;

#define RC_SHORT_PAST 8 /* values. A past up to this long is shifted, so its head stays 0 and each lag has its place. */

typedef struct {
    int32_t head;   /* where the newest value is; older ones follow it round the ring */
    int32_t misses; /* non-finite sums in a row, or one of the two below */
} rc_cursor;

#define RC_LATCHED (-1)     /* the signal keeps its value */
#define RC_OVERWRITTEN (-2) /* it gets its values from rc_overwrite */

typedef struct {
    rc_real *memory;    /* memory_size values */
    rc_cursor *cursors; /* signal_count cursors */
    int32_t tick;
    /* The caller adds `shift` to the signal `shifted` afterwards, so that signal's limits are lower by as much. */
    int32_t shifted;
    rc_real shift;
} rc_state;

#ifndef RC_STRAIGHT
typedef struct rc_ticking rc_ticking;
typedef const rc_op *rc_operation(const rc_op *op, rc_real *memory, rc_cursor *cursors, rc_ticking *tick,
                                  rc_real value);

#define RC_OP_PRODUCTS 4
#define RC_MOST_OPS(signals, terms) (4 * (signals) + 4 * (terms) + 2)

/* A part of a tick; rc_operations.h explains it. */
struct rc_op {
    rc_operation *run;
    const rc_real *taps;
    int32_t signal;
    int32_t place; /* of that signal's past in memory */
    int32_t at[RC_OP_PRODUCTS];
};

/* NULL if stepping the network stays within its arrays, otherwise what is wrong. */
const char *rc_check(const rc_network *network);

/* After that, and before the first tick. `ops` has room for RC_MOST_OPS. Only the taps may change afterwards. */
void rc_compile(rc_network *network, rc_op *ops);

#endif

/* Advances by one tick. Only input signals ever store a value that is not finite. An export has its own. */
void rc_tick(const rc_network *network, rc_state *state, const rc_real *inputs);

/* The newest value of a signal. */
static inline rc_real rc_value_at(const rc_signal *signal, const rc_real *memory, const rc_cursor *cursor)
{
    return memory[signal->offset + (signal->length > RC_SHORT_PAST ? cursor->head : 0)];
}

static inline rc_real rc_value(const rc_network *network, const rc_state *state, int32_t signal)
{
    return rc_value_at(&network->signals[signal], state->memory, &state->cursors[signal]);
}

/* The value that a signal takes in the coming tick, in which it must be due. */
static inline void rc_overwrite(const rc_network *network, rc_state *state, int32_t signal, rc_real value)
{
    const int32_t head = state->cursors[signal].head;
    state->memory[network->signals[signal].offset + (head ? head : network->signals[signal].length) - 1] = value;
    state->cursors[signal].misses = RC_OVERWRITTEN;
}

/* As after a reset. */
static inline void rc_clear(const rc_network *network, rc_state *state, int32_t signal)
{
    const rc_signal *cleared = &network->signals[signal];
    for (int32_t k = 0; k < cleared->length; k++)
        state->memory[cleared->offset + k] = cleared->initial;
    state->cursors[signal].head = 0;
    state->cursors[signal].misses = 0;
}

static inline void rc_reset(const rc_network *network, rc_state *state)
{
    for (int32_t i = 0; i < network->signal_count; i++)
        rc_clear(network, state, i);
    state->tick = 0;
    state->shifted = -1;
    state->shift = 0;
}

#ifdef __cplusplus
}
#endif
#endif
