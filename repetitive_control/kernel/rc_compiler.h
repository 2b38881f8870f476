/*
 * Turns a network's tables into operations, so that a tick decides nothing that is known beforehand. For rc_kernel.c.
 *
 * A signal makes room in its past only when it stores. So for a signal before it in the order, and for itself, each of
 * its values is still one place nearer the front.
 */
#ifndef RC_COMPILER_H
#define RC_COMPILER_H

#include "rc_operations.h"

#define PAUSE_AFTER 64 /* operations that have run in a row, at the most */

typedef struct {
    const rc_network *network;
    rc_op *next;
    int32_t stored; /* the place of the value at hand, if it has just been stored; else -1 */
    int begun;      /* that value is a part of this signal's sum */
    int beginning;  /* of the last operation, */
    int32_t count;  /* if that has products to which more may be added; else 0 */
    int32_t streak; /* operations since the last pause that no skip passes over */
} compiler;

static rc_op *emit(compiler *c, rc_operation *run, const rc_real *taps, int32_t signal)
{
    const rc_op op = {run, taps, signal, c->network->signals[signal].offset, {0, 0, 0, 0}};
    const rc_op pause = {take_pause, 0, 0, 0, {0, 0, 0, 0}};
    if (++c->streak > PAUSE_AFTER) {
        *c->next++ = pause;
        c->streak = 0;
    }
    *c->next = op;
    c->count = 0;
    return c->next++;
}

static rc_op *begin_skip(compiler *c, int32_t period, int32_t phase)
{
    rc_op *skip = period > 1 ? emit(c, skip_unless_due, 0, 0) : 0;
    if (skip) {
        skip->at[PERIOD] = period;
        skip->at[PHASE] = phase;
    }
    return skip;
}

static void end_skip(compiler *c, rc_op *skip)
{
    if (!skip)
        return;
    skip->at[DISTANCE] = (int32_t)(c->next - skip) - 1;
    c->count = 0;
    c->stored = -1;
    if (c->streak < skip->at[DISTANCE]) /* it passes over a pause */
        c->streak = PAUSE_AFTER;
}

static void begin_with_bias(compiler *c, int32_t signal)
{
    if (!c->begun)
        emit(c, take_bias, &c->network->signals[signal].bias, signal);
    c->begun = 1;
}

static void add_product(compiler *c, int32_t signal, const rc_real *tap, int32_t place)
{
    if (!c->count || c->count == RC_OP_PRODUCTS || c->next[-1].taps + c->count != tap) {
        c->beginning = c->begun ? CONTINUED : place == c->stored ? CHAINED : FRESH;
        emit(c, 0, tap, signal);
    }
    c->next[-1].at[c->count++] = place;
    c->next[-1].run = products(c->beginning, c->count, 0);
    c->begun = 1;
}

static void compile_term(compiler *c, int32_t owner, const rc_term *term)
{
    const rc_signal *source = &c->network->signals[term->source];
    const rc_real *taps = c->network->reals + term->first_tap;
    const int is_later = term->source >= owner;
    const int varies = is_later && c->network->signals[owner].every % source->every;
    const int is_run = varies || source->length > RC_SHORT_PAST;
    const int is_any = varies || term->tap_count >= RC_LONG_RUN;
    if (is_any || term->period > 1)
        begin_with_bias(c, owner);
    rc_op *skip = begin_skip(c, term->period, term->phase);
    if (is_run) {
        rc_operation *const any = term->tap_count < RC_LONG_RUN ? add_any_short_run : add_long_run;
        rc_op *run = emit(c, is_any ? any : short_run(term->tap_count, c->begun), taps, term->source);
        run->at[LENGTH] = source->length;
        run->at[LAG] = term->lag - (is_later && !varies);
        run->at[COUNT] = term->tap_count;
        run->at[EVERY] = varies ? source->every : 0;
        c->begun = 1;
    }
    for (int32_t k = 0; !is_run && k < term->tap_count; k++)
        add_product(c, owner, taps + k, source->offset + term->lag - is_later + k);
    end_skip(c, skip);
}

/* NULL for a signal that stores each finite sum as it is. */
static rc_operation *special_store(const rc_signal *signal)
{
    if (signal->input >= 0)
        return store_input;
    if (signal->latch)
        return store_if_unlatched;
    if (signal->wrap > 0 || signal->quantum > 0)
        return settle;
    return isfinite(signal->low) || isfinite(signal->high) ? store_within_limits : 0;
}

/* Whether two operations in a row, of which the second has `count` products, are the parts of a resonator. */
static int is_resonator(const rc_op *real, const rc_op *imag, int32_t count)
{
    const int32_t place = real->place;
    if (count < 2 || real->run != products(FRESH, count, 2) || imag->run != real->run)
        return 0;
    if (imag->signal != real->signal + 1 || imag->place != place + 2 || imag->taps != real->taps + count)
        return 0;
    for (int32_t k = 2; k < count; k++)
        if (imag->at[k] == place || imag->at[k] == place + 1) /* it needs the first part stored */
            return 0;
    return real->at[0] == place && imag->at[0] == place + 1 && real->at[1] == place + 2 && imag->at[1] == place + 2;
}

static void compile_signal(compiler *c, int32_t index)
{
    const rc_signal *signal = &c->network->signals[index];
    rc_operation *const special = special_store(signal);
    const int is_ring = signal->length > RC_SHORT_PAST;
    c->begun = 0;
    if (signal->input < 0 && (signal->bias != 0 || !signal->term_count))
        begin_with_bias(c, index);
    for (int32_t k = 0; signal->input < 0 && k < signal->term_count; k++)
        compile_term(c, index, &c->network->terms[signal->first_term + k]);
    if (!special && c->count && signal->length <= MOST_STORED_AT_ONCE) {
        c->next[-1].run = products(c->beginning, c->count, signal->length);
        if (index > 0 && signal[-1].every == signal->every && is_resonator(c->next - 2, c->next - 1, c->count))
            c->next[-2].run = resonators(c->count);
    } else {
        rc_operation *const plain = is_ring ? store_in_ring : store_in_short(signal->length);
        rc_op *store = emit(c, special ? special : plain, 0, index);
        store->at[LENGTH] = signal->length;
        store->at[INPUT] = signal->input;
    }
    c->count = 0;
    c->stored = is_ring ? -1 : signal->offset;
}

void rc_compile(rc_network *network, rc_op *ops)
{
    compiler c = {network, ops, -1, 0, FRESH, 0, 0};
    for (int32_t i = 0; i < network->signal_count;) {
        const int32_t every = network->signals[i].every;
        rc_op *skip = begin_skip(&c, every, 0);
        for (; i < network->signal_count && network->signals[i].every == every; i++)
            compile_signal(&c, i);
        end_skip(&c, skip);
    }
    emit(&c, end_tick, 0, 0);
    network->ops = ops;
}

#endif
