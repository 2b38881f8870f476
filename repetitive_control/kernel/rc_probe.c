#include "rc_probe.h"

#include "rc_math.h"

#define RETURNING_STEPS 64

static double *row_at(const rc_probe *probe, int64_t index)
{
    return probe->rows + index % probe->capacity * rc_row_width(probe->count);
}

static void copy_senses(rc_axis *to, const rc_axis *from)
{
    to->asked = from->asked;
    to->reference = from->reference;
    to->turns = from->turns;
    to->measured = from->measured;
    to->position = from->position;
}

static void before(rc_onlooker *onlooker, rc_loop *loop)
{
    rc_probe *probe = (rc_probe *)onlooker;
    double *row = row_at(probe, probe->recorded);
    probe->interrupted |= probe->recorded >= probe->limit;
    probe->is_sample = !probe->interrupted && !loop->axes[0]->phase;
    for (int32_t i = 0; probe->is_sample && i < probe->count; i++, row += RC_ROW_OF_JOINT) {
        row[RC_ROW_MEASUREMENT] = loop->axes[i]->measured;
        row[RC_ROW_ANGLE] = loop->axes[i]->angle;
    }
    if (probe->reserve && !probe->interrupted) {
        for (int32_t i = 0; i < probe->count; i++)
            copy_senses(probe->reserve->axes[i], loop->axes[i]);
        rc_loop_advance(probe->reserve);
    }
}

static double excite(rc_axis *axis, double added)
{
    const rc_signal *output = rc_output(axis->controller);
    const rc_real own = axis->command;
    /* An angle that is unwrapped may be sent beyond the limits, and must not be pulled back to them. */
    axis->command = rc_clamp(own + RC(added), rc_min(output->low, own), rc_max(output->high, own));
    axis->commands[0] = axis->command;
    return axis->command - own;
}

static void after(rc_onlooker *onlooker, rc_loop *loop)
{
    rc_probe *probe = (rc_probe *)onlooker;
    double *row = row_at(probe, probe->recorded);
    if (!probe->is_sample)
        return;
    const double *added = probe->played < probe->burst_length ? probe->burst + probe->played++ * probe->count : 0;
    for (int32_t i = 0; i < probe->count; i++, row += RC_ROW_OF_JOINT) {
        rc_axis *axis = loop->axes[i];
        const rc_controller *controller = axis->controller;
        const int32_t target = controller->plan.outline->target;
        row[RC_ROW_TARGET] = isnan(row[RC_ROW_MEASUREMENT]) ? RC_NAN : rc_read(controller, target);
        row[RC_ROW_EXCITATION] = added ? excite(axis, added[i]) : 0;
        row[RC_ROW_COMMAND] = axis->command;
    }
    row[RC_ROW_FREQUENCY] = probe->frequency;
    row[RC_ROW_START] = probe->late;
    probe->frequency = probe->late = RC_NAN;
    probe->recorded++;
}

static void interrupt(rc_onlooker *onlooker)
{
    ((rc_probe *)onlooker)->interrupted = 1;
}

void rc_probe_init(rc_probe *probe, int32_t joints, double *rows, int64_t capacity)
{
    const rc_probe fresh = {
        {before, after, interrupt}, joints, 0, 0, rows, capacity, 0, INT64_MAX, RC_NAN, RC_NAN, 0, 0, 0, 0};
    *probe = fresh;
}

void rc_probe_join(rc_probe *probe, rc_loop *loop, rc_loop *reserve)
{
    probe->reserve = reserve;
    loop->onlooker = &probe->onlooker;
}

void rc_probe_leave(rc_probe *probe, rc_loop *loop)
{
    for (int32_t i = 0; loop->running && probe->recorded && !probe->interrupted && i < probe->count; i++) {
        rc_controller *controller = loop->axes[i]->controller;
        const double left = row_at(probe, probe->recorded - 1)[RC_ROW_OF_JOINT * i + RC_ROW_EXCITATION];
        controller->step += RC(left);
        if (left != 0 && controller->stepping < RC_SHORT_BLEND)
            controller->stepping = RC_SHORT_BLEND;
    }
    probe->reserve = 0;
    loop->onlooker = 0;
}

void rc_probe_tell(rc_probe *probe, double frequency, double late)
{
    probe->frequency = isnan(frequency) ? probe->frequency : frequency;
    probe->late = isnan(late) ? probe->late : late;
}

void rc_probe_play(rc_probe *probe, const double *burst, int64_t length)
{
    probe->burst = burst;
    probe->burst_length = length;
    probe->played = 0;
}

void rc_axis_set_aside(rc_axis *next, rc_axis *old, const int32_t *sources)
{
    rc_controller_keep(old->controller);
    rc_axis_take_over(next, old, sources);
    rc_guard_interrupt(&old->guard);
    old->aside = 1;
    /* The hand-over has stepped its network, but not a follower, which keeps the phase itself. */
    old->ahead = old->controller->started && !old->controller->follower;
    rc_axis_freeze(old, 1);
}

/* What the baseline and the correction's mean hold between them. */
static rc_real load_of(const rc_controller *controller)
{
    return controller->command - controller->correction + controller->mean;
}

void rc_axis_bring_back(rc_axis *old, const rc_axis *running)
{
    rc_controller *controller = old->controller;
    const rc_outline *outline = controller->plan.outline;
    const rc_real gap = outline->integrates ? load_of(running->controller) - load_of(controller) : 0;
    controller->bias += gap;
    controller->step = running->controller->command - (controller->command - controller->correction) - gap;
    controller->step -= controller->constant;
    controller->kept_weight = controller->newest_weight = 0;
    controller->stepping = controller->slewing = RETURNING_STEPS;
    copy_senses(old, running);
    old->jumps = running->jumps;
    old->repeats = running->repeats;
    old->counts = running->counts;
    old->silent = running->silent;
    old->heard = running->heard;
    old->heard_at = running->heard_at;
    old->stuck_at = running->stuck_at;
    old->command = running->command;
    old->aside = 0;
    rc_controller_linger(controller);
    rc_axis_freeze(old, 0);
    rc_guard_interrupt(&old->guard);
}
