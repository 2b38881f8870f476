#include "rc_kernel.h"

#include <math.h>
#include <stddef.h>

/* Smaller values become zero. A decaying signal would end among the subnormals, which are slow. */
#define TINY ((rc_real)(sizeof(rc_real) == sizeof(float) ? 1e-30 : 1e-290))

static int fits(int32_t first, int32_t count, int32_t size)
{
    return first >= 0 && count >= 0 && (int64_t)first + count <= size;
}

static const char *check_term(const rc_network *network, int32_t owner, const rc_term *term)
{
    if (term->source < 0 || term->source >= network->signal_count)
        return "a term reads a signal that does not exist";
    if (term->tap_count < 1 || !fits(term->first_tap, term->tap_count, network->real_count))
        return "a term's taps lie outside the table of numbers";
    if (!fits(term->lag, term->tap_count, network->signals[term->source].length))
        return "a term reads further back than its source remembers";
    if (term->lag == 0 && term->source >= owner)
        return "a term reads a signal before it is computed";
    if (term->period < 1 || network->period % term->period || term->phase < 0 || term->phase >= term->period)
        return "a term's phase does not fit the network's period";
    return NULL;
}

static const char *check_signal(const rc_network *network, const rc_signal *signal)
{
    if (signal->length < 1 || !fits(signal->offset, signal->length, network->memory_size))
        return "a signal's past lies outside the memory";
    if (signal->every < 1 || network->period % signal->every)
        return "a signal's rate does not fit the network's period";
    if (signal->input < -1 || signal->input >= network->input_count)
        return "a signal stores an input that does not exist";
    if (!fits(signal->first_term, signal->term_count, network->term_count))
        return "a signal's terms lie outside the table of terms";
    if (!fits(signal->first_entry, signal->entry_count, network->real_count))
        return "a signal's table lies outside the table of numbers";
    if (!isfinite(signal->bias) || !isfinite(signal->initial) || !isfinite(signal->wrap) ||
        !isfinite(signal->quantum) || signal->wrap < 0 || signal->quantum < 0)
        return "a signal has a constant that is not valid";
    if (signal->entry_count > 0 && signal->wrap == 0)
        return "a signal has a table but no period for it";
    if (!(signal->low <= signal->high) || signal->low == INFINITY || signal->high == -INFINITY)
        return "a signal's limits leave no finite value";
    return NULL;
}

const char *rc_check(const rc_network *network)
{
    if (network->period < 1 || network->signal_count < 1 || network->input_count < 0)
        return "the network has no period or no signal";
    for (int32_t i = 0; i < network->real_count; i++)
        if (!isfinite(network->reals[i]))
            return "a tap or a table entry is not finite";
    for (int32_t i = 0; i < network->signal_count; i++) {
        const rc_signal *signal = &network->signals[i];
        const char *fault = check_signal(network, signal);
        for (int32_t k = 0; !fault && k < signal->term_count; k++)
            fault = check_term(network, i, &network->terms[signal->first_term + k]);
        if (fault)
            return fault;
    }
    return NULL;
}

void rc_clear(const rc_network *network, rc_state *state, int32_t signal)
{
    const rc_signal *cleared = &network->signals[signal];
    for (int32_t k = 0; k < cleared->length; k++)
        state->memory[cleared->offset + k] = cleared->initial;
    state->cursors[signal].head = 0;
    state->cursors[signal].misses = 0;
}

void rc_reset(const rc_network *network, rc_state *state)
{
    for (int32_t i = 0; i < network->signal_count; i++)
        rc_clear(network, state, i);
    state->tick = 0;
    state->shifted = -1;
    state->shift = 0;
}

static int is_due(int32_t tick, int32_t period, int32_t phase)
{
    return period == 1 || tick % period == phase;
}

static rc_real weigh(const rc_network *network, const rc_state *state, const rc_term *term)
{
    const rc_signal *source = &network->signals[term->source];
    const rc_real *past = state->memory + source->offset;
    const rc_real *taps = network->reals + term->first_tap;
    const uint32_t length = (uint32_t)source->length;
    uint32_t at = (uint32_t)state->cursors[term->source].head + (uint32_t)term->lag;
    if (at >= length)
        at -= length;
    rc_real sum = taps[0] * past[at];
    for (int32_t k = 1; k < term->tap_count; k++) {
        if (++at == length)
            at = 0;
        sum += taps[k] * past[at];
    }
    return sum;
}

static rc_real shape(const rc_network *network, const rc_signal *signal, rc_real value)
{
    if (signal->wrap > 0) {
        value -= signal->wrap * (rc_real)floor(value / signal->wrap);
        /* Rounding can leave a value just outside, which would index past the table. */
        if (!(value >= 0 && value < signal->wrap))
            value = 0;
    }
    if (signal->entry_count > 0) {
        const rc_real *table = network->reals + signal->first_entry;
        const double position = (double)(value / signal->wrap) * signal->entry_count;
        const int32_t below = (int32_t)position % signal->entry_count;
        const int32_t above = (below + 1) % signal->entry_count;
        value = table[below] + (rc_real)(position - floor(position)) * (table[above] - table[below]);
    }
    if (signal->quantum > 0)
        value = signal->quantum * (rc_real)floor((double)(value / signal->quantum) + 0.5);
    return value;
}

void rc_tick(const rc_network *network, rc_state *state, const rc_real *inputs)
{
    const int32_t tick = state->tick;

    /* All rings turn first, so that a lag means the same before and after its source in the order. */
    for (int32_t i = 0; i < network->signal_count; i++) {
        const rc_signal *signal = &network->signals[i];
        if (signal->length > 1 && is_due(tick, signal->every, 0)) {
            rc_real *past = state->memory + signal->offset;
            const int32_t head = state->cursors[i].head;
            const int32_t next = (head ? head : signal->length) - 1;
            if (state->cursors[i].misses != RC_OVERWRITTEN)
                past[next] = past[head];
            state->cursors[i].head = next;
        }
    }

    for (int32_t i = 0; i < network->signal_count; i++) {
        const rc_signal *signal = &network->signals[i];
        rc_cursor *cursor = &state->cursors[i];
        rc_real *newest = state->memory + signal->offset + cursor->head;
        rc_real value = signal->bias, low = signal->low, high = signal->high;
        if (!is_due(tick, signal->every, 0) || cursor->misses < 0)
            continue;
        if (signal->input >= 0) {
            *newest = inputs[signal->input];
            continue;
        }
        for (int32_t k = 0; k < signal->term_count; k++) {
            const rc_term *term = &network->terms[signal->first_term + k];
            if (is_due(tick, term->period, term->phase))
                value += weigh(network, state, term);
        }
        if ((signal->wrap > 0 || signal->quantum > 0) && isfinite(value))
            value = shape(network, signal, value);
        if (i == state->shifted) {
            low -= state->shift;
            high -= state->shift;
        }
        /* The usual case, as branches: the next signal then need not wait for the clamp's arithmetic. */
        if (value > low && value < high && (value >= TINY || value <= -TINY)) {
            cursor->misses = signal->latch ? RC_LATCHED : 0;
            *newest = value;
            continue;
        }
        if (isfinite(value)) {
            cursor->misses = signal->latch ? RC_LATCHED : 0;
            if (value < TINY && value > -TINY)
                value = 0;
        } else if (cursor->misses < signal->patience) {
            cursor->misses++;
            value = *newest;
        } else {
            value = signal->patience < 0 ? *newest : 0;
        }
        *newest = value < low ? low : value > high ? high : value;
    }

    state->tick = tick + 1 < network->period ? tick + 1 : 0;
}
