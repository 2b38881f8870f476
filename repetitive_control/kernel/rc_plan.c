#include "rc_plan.h"

#include <math.h>
#include <stddef.h>

#define MOST_STEPS 16777216L /* of any length or time. Sums of a few then fit 32 bits. */
#define LONGEST_WAIT 1073741824L

static int in_range(int32_t value, int32_t low, int32_t high)
{
    return low <= value && value <= high;
}

static int is_size(rc_real value)
{
    return isfinite(value) && value >= 0;
}

/* An input cannot be overwritten, and may hold a value that is not finite. */
static int is_computed(const rc_network *network, int32_t signal)
{
    return in_range(signal, 0, network->signal_count - 1) && network->signals[signal].input < 0;
}

static int is_due_with(const rc_network *network, int32_t signal, int32_t other)
{
    return is_computed(network, signal) && network->signals[signal].every == network->signals[other].every;
}

static const char *check_part(const rc_plan *plan, const rc_part *part, int32_t first_line)
{
    const rc_network *network = plan->network;
    if (!is_computed(network, part->signal) ||
        (part->silenced != -1 && !is_due_with(network, part->silenced, part->signal)))
        return "a learner's signal does not exist, or is at another rate";
    if (part->offset != -1 && !is_computed(network, part->offset))
        return "a learner's latch does not exist";
    if (!is_size(part->fundamental) || !is_size(part->period) || !in_range(part->lead, 0, MOST_STEPS) ||
        !in_range(part->warm_up, 0, LONGEST_WAIT))
        return "a learner has a constant that is not valid";
    if (part->length && (part->line_count || part->period < 1 || !in_range(part->length, 1, MOST_STEPS) ||
                         (rc_real)part->length < part->period + 2 * RC_MARGIN + 1))
        return "a learner's table does not hold its period";
    if (part->first_line != first_line || !in_range(part->line_count, 0, plan->line_count - first_line))
        return "a learner's lines lie outside the table of lines";
    for (int32_t k = 0; k < part->line_count; k++) {
        const rc_line *line = &plan->lines[first_line + k];
        if (!(line->angle >= -7 && line->angle <= 7) || !is_due_with(network, line->real, part->signal) ||
            (line->imag != -1 && !is_due_with(network, line->imag, part->signal)))
            return "a line's angle is not valid, or its signal does not exist or is at another rate";
    }
    return NULL;
}

static int rises(const rc_real *rows, int32_t width, int32_t count)
{
    int holds = count > 0 && rows[0] >= 0;
    for (int32_t k = 1; k < count; k++)
        holds &= rows[width * k] > rows[width * (k - 1)];
    return holds;
}

static const char *check_orders(const rc_plan *plan)
{
    const rc_phasing *phasing = plan->phasing;
    const int32_t orders = phasing->order_count, knots = phasing->knot_count, paces = phasing->pace_count;
    if (!in_range(orders, 1, 4096) || !in_range(knots, 2, 65536L) || !in_range(paces, 2, 65536L) ||
        plan->number_count != orders + RC_KNOT_VALUES * knots + 2 * paces)
        return "the tables of the gains do not fit their numbers";
    for (int32_t k = 0; k < plan->number_count; k++)
        if (!isfinite(plan->numbers[k]))
            return "a gain is not finite";
    if (!rises(plan->numbers, 1, orders) || !(plan->numbers[0] >= (rc_real)1e-6) ||
        plan->numbers[orders - 1] > 1000000L || !rises(plan->numbers + orders, RC_KNOT_VALUES, knots) ||
        !rises(plan->numbers + orders + RC_KNOT_VALUES * knots, 2, paces))
        return "a table of the gains does not rise";
    if (!(phasing->lowest >= (rc_real)1e-12 && phasing->highest > phasing->lowest && phasing->highest <= 1000000L) ||
        !(phasing->nominal >= 0 && phasing->nominal <= phasing->highest) || !(phasing->travel > 0) ||
        !isfinite(phasing->travel) || !(phasing->lead >= 0 && phasing->lead <= MOST_STEPS) ||
        !isfinite(phasing->turning))
        return "the range or the travel of the phase is not valid";
    if (!in_range(phasing->count, 1, RC_MOST_TONES) || !in_range(phasing->timeout, 0, LONGEST_WAIT) ||
        (phasing->source == RC_ERROR_TONES && !in_range(phasing->bins, 4, 65536L)))
        return "the number of tones or of bins is not valid";
    return NULL;
}

static const char *check_phasing(const rc_plan *plan)
{
    const rc_phasing *phasing = plan->phasing;
    if (!in_range(phasing->source, RC_ANGLE, RC_ERROR_TONES))
        return "the source of the phase is unknown";
    if (!is_computed(plan->network, phasing->signal) || !is_computed(plan->network, phasing->lesson) ||
        !is_computed(plan->network, phasing->excess) || plan->network->period != 1 || plan->part_count ||
        plan->outline->ticks_per_step != 1 || plan->outline->steps_per_sample != 1)
        return "a signal of the phase does not exist, or the network has several rates";
    if (!in_range(phasing->length, 1, 1048576L) || !in_range(phasing->delay, 0, 1048576L))
        return "the length of a cycle or of a block, or the lag of the lesson, is not valid";
    if (phasing->source != RC_TRIGGER && phasing->source != RC_REFERENCE)
        return check_orders(plan);
    if (!in_range(phasing->count, 1, RC_MOST_PROGRAMS))
        return "the number of programs is not valid";
    return NULL;
}

const char *rc_check_plan(const rc_plan *plan)
{
    const rc_outline *outline = plan->outline;
    const int32_t named[] = {outline->demand, outline->correction, outline->feedback, outline->target, outline->error};
    int32_t lines = 0, entries = 0;
    if (!in_range(outline->output, 0, plan->network->signal_count - 1))
        return "the output does not exist";
    for (size_t k = 0; k < sizeof named / sizeof *named; k++)
        if (named[k] != -1 && !is_computed(plan->network, named[k]))
            return "a signal that the runtime reads does not exist";
    if (!is_size(outline->step_rate) || outline->step_rate == 0 || !isfinite(outline->feedforward) ||
        !in_range(outline->ticks_per_step, 1, 65536L) || !in_range(outline->steps_per_sample, 1, 65536L) ||
        !in_range(outline->mean_steps, 1, LONGEST_WAIT) || !in_range(outline->blend_steps, 1, MOST_STEPS) ||
        !in_range(outline->fade_steps, 0, 65536L))
        return "a rate or a number of steps is not valid";
    if (outline->coupling && (!in_range(outline->joints, 2, RC_MOST_COUPLED) ||
                              !in_range(outline->place, 0, outline->joints - 1) ||
                              (plan->network->input_count != 2 && plan->network->input_count != 2 + outline->joints)))
        return "the place of a coupled joint, or its inputs, do not fit the number of joints";
    for (int32_t k = 0; k < RC_MOST_COUPLED; k++)
        if (!isfinite(outline->across[k]))
            return "the command for another joint's position is not finite";
    for (int32_t i = 0; i < plan->part_count; i++) {
        const char *fault = check_part(plan, &plan->parts[i], lines);
        if (fault)
            return fault;
        lines += plan->parts[i].line_count;
        if ((entries += plan->parts[i].length) > MOST_STEPS)
            return "the learners' tables are too long";
    }
    if (lines != plan->line_count)
        return "a line belongs to no learner";
    return plan->phasing ? check_phasing(plan) : NULL;
}

const char *rc_check_protection(const rc_protection *protection)
{
    if (isinf(protection->setpoint) || isinf(protection->safe_command) || !isfinite(protection->hold_gain))
        return "the setpoint or the safe command is not finite";
    if (!(protection->max_jump >= 0) || !is_size(protection->response) || !is_size(protection->least_gain) ||
        !is_size(protection->most_gain) || !is_size(protection->peak_gain) || !is_size(protection->residual))
        return "a protection has a gain or a limit that is not valid";
    if (!(protection->period == 0 || (protection->period >= 1 && protection->period <= MOST_STEPS)) ||
        !in_range(protection->timeout, 1, LONGEST_WAIT) || !in_range(protection->dead_time, 0, MOST_STEPS) ||
        !in_range(protection->span, 1, MOST_STEPS) || !in_range(protection->spans, 1, LONGEST_WAIT / protection->span))
        return "a protection has a time that is not valid";
    return NULL;
}
