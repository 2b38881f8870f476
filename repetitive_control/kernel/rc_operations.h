/*
 * What a tick is made of. For rc_compiler.h, which chooses among them.
 *
 * Each operation changes the value at hand, which is the sum so far or what has just been stored, and passes it to the
 * next. That call is the last thing it does, so a compiler makes it a jump. Checks are branches, so that the next
 * operation need not wait for their arithmetic.
 */
#ifndef RC_OPERATIONS_H
#define RC_OPERATIONS_H

#include "rc_signal.h"

struct rc_ticking {
    const rc_network *network;
    rc_state *state;
    const rc_real *inputs;
    rc_real value; /* at a pause */
};

/* What `at` holds for a run or a store, and for a skip. For products it has their places in memory. */
enum { LENGTH, LAG, COUNT, EVERY, INPUT = LAG };
enum { PERIOD, PHASE, DISTANCE };

#define OPERATION(name)                                                                                                \
    static RC_RARE const rc_op *name(const rc_op *op, rc_real *memory, rc_cursor *cursors, rc_ticking *tick,           \
                                     rc_real value)
#define PASS_TO(operation, value) return operation(op, memory, cursors, tick, value)
#define GO_ON(value) return op[1].run(op + 1, memory, cursors, tick, value)

/* With all that a signal may ask for. */
OPERATION(settle)
{
    const rc_signal *signal = &tick->network->signals[op->signal];
    const rc_real shift = rc_shift_of(tick->state, op->signal);
    value = rc_settle(signal, tick->network->reals, memory + op->place, &cursors[op->signal], value, shift);
    rc_push(memory + op->place, signal->length, &cursors[op->signal], value);
    GO_ON(value);
}

/* For a signal that asks for nothing but its sum. */
#define STORED_BY(storing)                                                                                             \
    if (!RC_USUALLY(!cursors[op->signal].misses))                                                                      \
        PASS_TO(settle, value);                                                                                        \
    if (!rc_is_ordinary(value)) {                                                                                      \
        if (value != 0)                                                                                                \
            PASS_TO(settle, value);                                                                                    \
        value = 0;                                                                                                     \
    }                                                                                                                  \
    storing

#define STORE_IN_SHORT(length)                                                                                         \
    OPERATION(store_in_##length)                                                                                       \
    {                                                                                                                  \
        STORED_BY(rc_shift(memory + op->place, length, value));                                                        \
        GO_ON(value);                                                                                                  \
    }
#define NAME_OF_STORE(length) store_in_##length,
#define UP_TO_EIGHT(X) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8)
UP_TO_EIGHT(STORE_IN_SHORT)

static rc_operation *store_in_short(int32_t length)
{
    static rc_operation *const stores[RC_SHORT_PAST] = {UP_TO_EIGHT(NAME_OF_STORE)};
    return stores[length - 1];
}

OPERATION(store_in_ring)
{
    STORED_BY(rc_turn(memory + op->place, op->at[LENGTH], &cursors[op->signal], value));
    GO_ON(value);
}

OPERATION(store_within_limits)
{
    const rc_signal *signal = &tick->network->signals[op->signal];
    if (!RC_USUALLY(rc_is_within(signal, rc_shift_of(tick->state, op->signal), value)))
        PASS_TO(settle, value);
    STORED_BY(rc_push(memory + op->place, op->at[LENGTH], &cursors[op->signal], value));
    GO_ON(value);
}

OPERATION(store_if_unlatched)
{
    if (cursors[op->signal].misses == RC_LATCHED && op->at[LENGTH] == 1)
        GO_ON(memory[op->place]);
    PASS_TO(settle, value);
}

OPERATION(store_input)
{
    do {
        value = tick->inputs[op->at[INPUT]];
        if (!RC_USUALLY(!cursors[op->signal].misses && op->at[LENGTH] == 1))
            PASS_TO(settle, value);
        memory[op->place] = value;
    } while ((++op)->run == store_input);
    PASS_TO(op->run, value);
}

OPERATION(take_bias)
{
    value = *op->taps;
    GO_ON(value);
}

/* The first product begins a sum, is of the value that has just been stored, or goes on with a sum. */
enum { FRESH, CHAINED, CONTINUED };

RC_INLINE rc_real add_products(const rc_op *op, const rc_real *memory, int beginning, int count, rc_real value)
{
    const rc_real first = op->taps[0] * (beginning == CHAINED ? value : memory[op->at[0]]);
    value = beginning == CONTINUED ? value + first : first;
    value = count > 1 ? value + op->taps[1] * memory[op->at[1]] : value;
    value = count > 2 ? value + op->taps[2] * memory[op->at[2]] : value;
    return count > 3 ? value + op->taps[3] * memory[op->at[3]] : value;
}

/* Each stores in a past of `length` values, or with 0 not at all. */
#define PRODUCTS(beginning, count, length)                                                                             \
    OPERATION(products_##beginning##_##count##_##length)                                                               \
    {                                                                                                                  \
        value = add_products(op, memory, beginning, count, value);                                                     \
        if (length) {                                                                                                  \
            STORED_BY(rc_shift(memory + op->place, length, value));                                                    \
        }                                                                                                              \
        GO_ON(value);                                                                                                  \
    }
#define NAME_OF_PRODUCTS(beginning, count, length) products_##beginning##_##count##_##length,
#define MOST_STORED_AT_ONCE 3
#define EACH_LENGTH(X, beginning, n) X(beginning, n, 0) X(beginning, n, 1) X(beginning, n, 2) X(beginning, n, 3)
#define EACH_COUNT(X, b) EACH_LENGTH(X, b, 1) EACH_LENGTH(X, b, 2) EACH_LENGTH(X, b, 3) EACH_LENGTH(X, b, 4)
#define EACH_FORM(X) EACH_COUNT(X, FRESH) EACH_COUNT(X, CHAINED) EACH_COUNT(X, CONTINUED)
EACH_FORM(PRODUCTS)

static rc_operation *products(int beginning, int32_t count, int32_t length)
{
    static rc_operation *const forms[] = {EACH_FORM(NAME_OF_PRODUCTS)};
    return forms[(beginning * RC_OP_PRODUCTS + count - 1) * (MOST_STORED_AT_ONCE + 1) + length];
}

/*
 * Resonators in a row. Each is the operations of its two parts, which read the last values of both and may add drives.
 * Whatever is unusual is left to those.
 */
#define RESONATORS(count)                                                                                              \
    OPERATION(resonators_##count)                                                                                      \
    {                                                                                                                  \
        do {                                                                                                           \
            rc_real *const past = memory + op->place;                                                                  \
            const rc_real first = past[0], second = past[2], *const taps = op->taps;                                   \
            rc_real real = taps[0] * first + taps[1] * second, imag = taps[count] * first + taps[count + 1] * second;  \
            RC_UNROLLED for (int k = 2; k < count; k++) {                                                              \
                real += taps[k] * memory[op[0].at[k]];                                                                 \
                imag += taps[count + k] * memory[op[1].at[k]];                                                         \
            }                                                                                                          \
            const rc_cursor *const own = cursors + op->signal;                                                         \
            if (RC_SELDOM(own[0].misses | own[1].misses) || !rc_is_ordinary(real) || !rc_is_ordinary(imag))            \
                PASS_TO(products_FRESH_##count##_2, value);                                                            \
            past[0] = real, past[1] = first, past[2] = value = imag, past[3] = second;                                 \
        } while ((op += 2)->run == resonators_##count);                                                                \
        PASS_TO(op->run, value);                                                                                       \
    }
RESONATORS(2)
RESONATORS(3)
RESONATORS(4)

static rc_operation *resonators(int32_t count)
{
    return count == 2 ? resonators_2 : count == 3 ? resonators_3 : resonators_4;
}

/* Taps over the past of `signal`. With `at[EVERY]`, that has stored before the reader on some ticks only. */
RC_INLINE int32_t start_of_run(const rc_op *op, const rc_cursor *cursors, const rc_ticking *tick)
{
    return cursors[op->signal].head + op->at[LAG] - (op->at[EVERY] && tick->state->tick % op->at[EVERY] == 0);
}

OPERATION(add_long_run)
{
    const int32_t at = start_of_run(op, cursors, tick);
    GO_ON(value + rc_long_run(op->taps, op->at[COUNT], memory + op->place, op->at[LENGTH], at));
}

OPERATION(add_any_short_run)
{
    const int32_t at = start_of_run(op, cursors, tick);
    for (int32_t k = 0; k < op->at[COUNT]; k++)
        value += op->taps[k] * memory[op->place + rc_round_the_ring(at + k, op->at[LENGTH])];
    GO_ON(value);
}

/* A short run over a ring. */
#define RUN(count, goes_on)                                                                                            \
    OPERATION(run_##count##_##goes_on)                                                                                 \
    {                                                                                                                  \
        const int32_t at = rc_round_the_ring(cursors[op->signal].head + op->at[LAG], op->at[LENGTH]);                  \
        const rc_real *past = memory + op->place + at;                                                                 \
        if (count > 1 && !RC_USUALLY(count <= op->at[LENGTH] - at))                                                    \
            PASS_TO(add_any_short_run, goes_on ? value : 0);                                                           \
        value = goes_on ? value + op->taps[0] * past[0] : op->taps[0] * past[0];                                       \
        RC_UNROLLED for (int k = 1; k < count; k++) value += op->taps[k] * past[k];                                    \
        GO_ON(value);                                                                                                  \
    }
#define RUNS(count) RUN(count, 0) RUN(count, 1)
#define NAMES_OF_RUNS(count) {run_##count##_0, run_##count##_1},
UP_TO_EIGHT(RUNS)

static rc_operation *short_run(int32_t count, int goes_on)
{
    static rc_operation *const runs[RC_LONG_RUN - 1][2] = {UP_TO_EIGHT(NAMES_OF_RUNS)};
    return runs[count - 1][goes_on];
}

OPERATION(skip_unless_due)
{
    if (tick->state->tick % op->at[PERIOD] != op->at[PHASE])
        op += op->at[DISTANCE];
    GO_ON(value);
}

/* Returns to rc_tick, so that the stack stays shallow where the calls are not made jumps. */
OPERATION(take_pause)
{
    (void)memory, (void)cursors;
    tick->value = value;
    return op + 1;
}

OPERATION(end_tick)
{
    (void)op, (void)memory, (void)cursors, (void)tick, (void)value;
    return 0;
}

#endif
