#include "rc_kernel.h"

#include <stddef.h>

#include "rc_compiler.h"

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

void rc_tick(const rc_network *network, rc_state *state, const rc_real *inputs)
{
    rc_ticking tick = {network, state, inputs, 0};
    for (const rc_op *op = network->ops; op;)
        op = op->run(op, state->memory, state->cursors, &tick, tick.value);
    state->tick = state->tick + 1 < network->period ? state->tick + 1 : 0;
}
