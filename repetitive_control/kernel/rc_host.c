#include "rc_host.h"

#include "rc_math.h"

int32_t rc_loop_arrive(rc_loop *loop, rc_clock *clock, int64_t stamp, int32_t steps)
{
    if (!loop->running) {
        /* A sensor that went stale by repeating one stamp is not back until it has another. */
        if (loop->fault == RC_SILENT && (stamp == clock->newest || (clock->strays && stamp == clock->stray)))
            return 0;
        rc_clock_restart(clock);
    }
    const int32_t elapsed = rc_clock_elapsed(clock, stamp);
    if (elapsed == RC_NEW_CLOCK && loop->running && loop->onlooker)
        loop->onlooker->interrupt(loop->onlooker);
    /* The clock has jumped, so what was learned would come back out of phase. */
    for (int32_t i = 0; elapsed == RC_NEW_CLOCK && loop->running && i < loop->count; i++) {
        const rc_follower *follower = loop->axes[i]->controller->follower;
        if (!follower || follower->phasing->source == RC_FREQUENCY || follower->phasing->source == RC_ERROR_TONES)
            rc_axis_forget(loop->axes[i], 0);
        rc_motion_reset(&loop->axes[i]->motion);
    }
    for (int32_t missed = 1; missed < elapsed; missed++)
        rc_loop_skip(loop, steps);
    return elapsed;
}

rc_outcome rc_loop_watch(rc_loop *loop, double now, double timeout)
{
    for (int32_t i = 0; loop->running && i < loop->count; i++) {
        rc_axis *axis = loop->axes[i];
        if (axis->heard || now < axis->heard_at)
            axis->heard_at = now;
        axis->heard = 0;
        if (now - axis->heard_at > timeout)
            return rc_loop_fail(loop, RC_SILENT, i);
    }
    return RC_RESTS;
}

void rc_axis_take_over(rc_axis *next, rc_axis *old, const int32_t *sources)
{
    const rc_axis own = *next;
    const rc_signal *output = rc_output(own.controller);
    *next = *old;
    next->controller = own.controller;
    next->protection = own.protection;
    next->supervisor = own.supervisor;
    next->context = own.context;
    next->commands = own.commands;
    next->motion = own.motion;
    rc_motion_take_over(&next->motion, &old->motion);
    next->own_course = next->motion.length == old->motion.length ? old->own_course : RC_ON_COURSE;
    if (!old->controller->started) /* what it waits with may be a setpoint of its own */
        next->controller->setpoint = own.protection->setpoint;
    if (old->turns == 0)
        next->command = rc_clamp(old->command, output->low, output->high);
    for (int32_t k = 0; k < own.controller->plan.outline->steps_per_sample; k++)
        next->commands[k] = next->command;
    const rc_outline *outline = own.controller->plan.outline;
    const int feeds_across = outline->coupling && outline->feedforward != 0;
    next->across = feeds_across ? rc_axis_fed_across(old) : 0;
    next->across_here = 0;
    next->own_bias = feeds_across && old->controller->started ? RC_NAN : 0;
    if (!sources) {
        if (!own.protection->guarded)
            rc_guard_interrupt(&next->guard);
        /* Windows of another length would never close. */
        if (own.protection->span != old->protection->span || own.protection->spans != old->protection->spans)
            rc_guard_interrupt(&next->guard);
        return;
    }
    const rc_handover how = {sources, 0, own.protection->hold_gain != 0, next->across};
    const int is_held = old->frozen && own.controller->plan.outline->remembers;
    rc_guard_take_over(&next->guard, &old->guard);
    next->span = own.span;
    next->imposed = next->imposed_trip = 0;
    next->controller->play = old->course == RC_ASTRAY ? RC_NOTHING : is_held ? RC_KEPT : RC_LEARNING;
    rc_controller_reset(next->controller);
    rc_take_over(next->controller, old->controller, &how);
}

void rc_loop_retuned(rc_loop *loop)
{
    if (loop->fault == RC_WRAPPED)
        loop->fault = RC_UNMEASURED;
}

const rc_follower_kind *rc_follower_kind_of(const rc_plan *plan)
{
    static const rc_follower_kind *const kinds[] = {
        [RC_ANGLE] = &rc_by_angle,         [RC_TRIGGER] = &rc_by_cycle, [RC_REFERENCE] = &rc_by_cycle,
        [RC_FREQUENCY] = &rc_by_frequency, [RC_ERROR_TONES] = &rc_by_error};
    return kinds[plan->phasing->source];
}

/* By FNV-1a. */
uint32_t rc_program_label(const char *name, size_t size)
{
    uint32_t hash = UINT32_C(2166136261);
    for (size_t k = 0; k < size; k++)
        hash = (hash ^ (unsigned char)name[k]) * UINT32_C(16777619);
    return size ? hash | 1 : 0;
}

static const struct {
    rc_level level;
    const char *text;
} STATUSES[] = {
    [RC_IS_LEARNING] = {RC_OK, "learning"},
    [RC_IS_BASELINE_ALONE] = {RC_OK, "baseline alone"},
    [RC_IS_FROZEN] = {RC_OK, "frozen"},
    [RC_IS_OFF_ITS_MOTION] = {RC_OK, "paused: the reference has left the motion for which the correction was learned"},
    [RC_IS_ON_TRIAL] = {RC_WARN, "checking: the error has grown, and the guard is looking for the cause"},
    [RC_IS_ROLLED_BACK] = {RC_ERROR, "guard tripped: the error grew, so the last good correction plays unchanged"},
    [RC_IS_WITHDRAWN] = {RC_ERROR, "guard tripped: the error grew, so the correction is withdrawn"},
    [RC_IS_WAITING] = {RC_WARN, "waiting for a measurement of every joint"},
    [RC_IS_OUT_OF_LIMITS] = {RC_ERROR, "outside command_limits: no command is sent, because any would move the joint. "
                                       "Widen the limits, or give a reference within them"},
    [RC_IS_SILENT] = {RC_ERROR, "stale sensor: no new measurement within sensor_timeout, so the safe command was sent"},
    [RC_IS_STUCK] = {RC_ERROR, "stale sensor: it kept one value for sensor_timeout while the command moved, so the "
                               "safe command was sent"},
    [RC_IS_WRAPPED] = {RC_ERROR, "wrapped angle: the measurement jumped by a whole turn, so the safe command was sent. "
                                 "Set continuous to true"},
    [RC_IS_STOPPED_BY_ANOTHER] = {RC_WARN, "stopped: another joint has a fault"},
    [RC_IS_OUT_OF_RANGE] = {RC_OK, "playing: the speed is outside phase.range, so nothing is learned"},
    [RC_IS_SEARCHING] = {RC_OK, "searching: no tone stands out in phase.range"},
    [RC_IS_WITHOUT_PHASE] = {RC_WARN, "no phase: the angle, the trigger or the frequency is missing, stale or wild, so "
                                      "no correction is played"},
};

rc_level rc_status_level(rc_status status)
{
    return STATUSES[status].level;
}

const char *rc_status_text(rc_status status)
{
    return STATUSES[status].text;
}
