#include "rc_loop.h"

#include "rc_math.h"

static void clear_fault(rc_loop *loop)
{
    loop->fault = loop->running ? RC_NO_FAULT : RC_UNMEASURED;
    loop->culprit = 0;
    for (int32_t i = 0; i < loop->count; i++)
        loop->axes[i]->stuck_at = RC_NAN;
}

const char *rc_check_coupling(const rc_outline *(*outline_of)(const void *all, int32_t place), const void *all,
                              int32_t count)
{
    for (int32_t i = 0; i < count; i++) {
        const rc_outline *outline = outline_of(all, i);
        if (outline->coupling != outline_of(all, 0)->coupling)
            return "coupled joints were certified together, so all networks must come from one design";
        if (outline->coupling && (outline->joints != count || outline->place != i))
            return "coupled joints must all be there, in the order of their design";
    }
    return 0;
}

void rc_loop_init(rc_loop *loop, rc_axis **axes, int32_t count, int by_samples)
{
    loop->axes = axes;
    loop->count = count;
    loop->by_samples = by_samples;
    loop->running = 0;
    loop->onlooker = 0;
    clear_fault(loop);
}

static int is_coupled(const rc_loop *loop)
{
    return loop->axes[0]->controller->plan.outline->coupling != 0;
}

typedef enum { POSITIONS, REFERENCES, LAST_REFERENCES } places;

/* The command that the other joints need of this one to stand there. NaN while one of them is not known. */
static rc_real across_at(const rc_loop *loop, const rc_axis *axis, places where)
{
    const rc_outline *outline = axis->controller->plan.outline;
    rc_real sum = 0;
    if (outline->feedforward == 0 && axis->protection->hold_gain == 0)
        return 0;
    for (int32_t k = 0; k < loop->count; k++) {
        const rc_axis *other = loop->axes[k];
        const rc_real asked = where == REFERENCES ? rc_axis_setpoint(other) : other->controller->setpoint;
        if (outline->across[k] != 0)
            sum += outline->across[k] * (where == POSITIONS || isnan(asked) ? other->position : asked);
    }
    return rc_bounded(sum);
}

/* Another design may have another matrix. A position drive stays all the same, and any other machine blends over. */
static void split_bias(const rc_loop *loop, rc_axis *axis)
{
    rc_controller *controller = axis->controller;
    axis->across = across_at(loop, axis, LAST_REFERENCES);
    axis->own_bias = controller->bias - axis->across;
    if (axis->protection->hold_gain != 0)
        return;
    controller->step += axis->own_bias;
    controller->stepping = controller->stepping > RC_SHORT_BLEND ? controller->stepping : RC_SHORT_BLEND;
    axis->own_bias = 0;
}

static void follow_references(const rc_loop *loop)
{
    for (int32_t i = 0; i < loop->count; i++) {
        rc_axis *axis = loop->axes[i];
        const rc_real across = across_at(loop, axis, REFERENCES);
        if (loop->running && axis->controller->plan.outline->feedforward != 0) {
            if (RC_SELDOM(isnan(axis->own_bias)))
                split_bias(loop, axis);
            axis->controller->bias = axis->own_bias + across;
            /* That change of the command is not meant to move this joint, so its sensor need not show it. */
            axis->repeats.low += across - axis->across;
            axis->repeats.high += across - axis->across;
        }
        axis->across = across;
    }
}

/* Before a start or a stop. */
static void locate(const rc_loop *loop)
{
    if (!is_coupled(loop))
        return;
    for (int32_t i = 0; i < loop->count; i++) {
        rc_axis_accept_reference(loop->axes[i]);
        loop->axes[i]->across_here = across_at(loop, loop->axes[i], POSITIONS);
    }
    follow_references(loop);
}

rc_outcome rc_loop_fail(rc_loop *loop, rc_fault fault, int32_t culprit)
{
    const int was_running = loop->running;
    if (loop->onlooker)
        loop->onlooker->interrupt(loop->onlooker);
    if (was_running)
        locate(loop);
    for (int32_t i = 0; i < loop->count; i++)
        rc_axis_stop(loop->axes[i]);
    loop->running = 0;
    loop->fault = fault;
    loop->culprit = culprit;
    return was_running ? RC_STOPS : RC_RESTS;
}

rc_outcome rc_loop_stop(rc_loop *loop)
{
    const rc_outcome outcome = rc_loop_fail(loop, RC_UNMEASURED, 0);
    clear_fault(loop);
    return outcome;
}

void rc_loop_reset(rc_loop *loop)
{
    for (int32_t i = 0; i < loop->count; i++)
        rc_axis_forget(loop->axes[i], 1);
    clear_fault(loop);
}

/* Until each joint has been measured, no command is known to be harmless. */
static int starts(rc_loop *loop)
{
    rc_fault fault = RC_NO_FAULT;
    int32_t culprit = 0;
    locate(loop);
    for (int32_t i = 0; i < loop->count; i++) {
        const rc_fault own = rc_axis_readiness(loop->axes[i]);
        if (own > fault) {
            fault = own;
            culprit = i;
        }
    }
    if (loop->fault > RC_UNMEASURED && fault == RC_UNMEASURED) /* the cause stands until a measurement ends it */
        return 0;
    loop->fault = fault;
    loop->culprit = culprit;
    for (int32_t i = 0; i < loop->count; i++)
        (fault ? rc_axis_wait : rc_axis_start)(loop->axes[i]);
    return loop->running = !fault;
}

/* A joint that stands still has learned for the motion of those with its period. */
static void follow_motions(rc_loop *loop)
{
    rc_course worst = RC_ON_COURSE;
    for (int32_t i = 0; i < loop->count; i++) {
        rc_axis *axis = loop->axes[i];
        const rc_real reference = rc_axis_setpoint(axis);
        if (!axis->phase && !rc_motion_rests_at(&axis->motion, reference) && isfinite(axis->controller->setpoint))
            axis->own_course = rc_motion_follow(&axis->motion, axis->protection, reference);
        worst = (rc_course)axis->own_course > worst ? (rc_course)axis->own_course : worst;
    }
    for (int32_t i = 0; i < loop->count; i++) {
        rc_axis *axis = loop->axes[i];
        int32_t course = is_coupled(loop) ? (int32_t)worst : axis->own_course;
        for (int32_t k = 0; worst && !axis->own_course && !axis->motion.tied && k < loop->count; k++) {
            const rc_axis *other = loop->axes[k];
            if (other->protection->period == axis->protection->period && other->own_course > course)
                course = other->own_course;
        }
        if (RC_SELDOM(!axis->phase && course != axis->course))
            rc_axis_steer(axis, (rc_course)course);
    }
}

static int move_together(const rc_follower *follower, const rc_follower *other)
{
    const rc_phasing *a = follower->phasing, *b = other ? other->phasing : 0;
    return b && a->source == b->source && a->length == b->length && a->count == b->count;
}

/* Joints that have the same cycles are in the same place of the same program, which one that stands cannot tell. */
static void follow_programs(rc_loop *loop)
{
    for (int32_t i = 0; i < loop->count; i++) {
        rc_follower *first = loop->axes[i]->controller->follower, **link = &first;
        if (!rc_follows_cycles(first) || first->followed)
            continue;
        for (int32_t k = i; k < loop->count; k++) {
            const rc_axis *axis = loop->axes[k];
            rc_follower *member = axis->controller->follower;
            const rc_real setpoint = isfinite(axis->controller->setpoint) ? axis->controller->setpoint : axis->measured;
            if (!move_together(first, member))
                continue;
            member->reference = isfinite(axis->reference) ? axis->reference : setpoint;
            member->followed = 1;
            member->next = 0;
            *link = member;
            link = &member->next;
        }
        first->kind->follow(first);
    }
}

/* Coupled corrections are right only together, so all joints do what the most cautious guard asks for. */
static void confer(rc_loop *loop)
{
    int32_t play = RC_LEARNING, trip = RC_UNTRIPPED;
    for (int32_t i = 0; i < loop->count; i++) {
        const rc_axis *axis = loop->axes[i];
        const rc_follower *follower = axis->controller->follower;
        const int32_t wish = rc_follows_cycles(follower) ? follower->wish : (int32_t)rc_guard_play(&axis->guard);
        const rc_real error = rc_read(axis->controller, axis->controller->plan.outline->error);
        play = wish > play ? wish : play;
        trip = rc_axis_own_trip(axis) > trip ? rc_axis_own_trip(axis) : trip;
        for (int32_t k = 0; k < loop->count; k++)
            if (loop->axes[k]->controller->plan.network->input_count > 2)
                loop->axes[k]->controller->inputs[2 + i] = error;
    }
    for (int32_t i = 0; i < loop->count; i++) {
        rc_axis *axis = loop->axes[i];
        axis->imposed = play;
        axis->imposed_trip = trip;
        if (axis->controller->follower)
            axis->controller->follower->imposed = play;
    }
}

rc_outcome rc_loop_advance(rc_loop *loop)
{
    if (loop->onlooker)
        loop->onlooker->before(loop->onlooker, loop);
    if (is_coupled(loop)) {
        confer(loop);
        follow_references(loop);
    }
    follow_motions(loop);
    follow_programs(loop);
    for (int32_t i = 0; i < loop->count; i++) {
        rc_axis *axis = loop->axes[i];
        const rc_fault fault = rc_axis_act(axis);
        if (fault)
            return rc_loop_fail(loop, fault, i);
        while (loop->by_samples && axis->phase)
            rc_axis_act(axis);
    }
    if (loop->onlooker)
        loop->onlooker->after(loop->onlooker, loop);
    return RC_RUNS;
}

rc_outcome rc_loop_step(rc_loop *loop, const rc_real *measurements)
{
    if (RC_SELDOM(loop->fault == RC_WRAPPED))
        return RC_RESTS;
    for (int32_t i = 0; i < loop->count; i++) {
        rc_axis_accept_reference(loop->axes[i]);
        const rc_fault fault = rc_axis_sense(loop->axes[i], measurements[i]);
        if (fault && loop->running)
            return rc_loop_fail(loop, fault, i);
    }
    return RC_USUALLY(loop->running) || starts(loop) ? rc_loop_advance(loop) : RC_RESTS;
}

void rc_loop_skip(rc_loop *loop, int32_t count)
{
    for (; loop->running && count > 0; count--) {
        /* Only a later step can say that the sensor is still silent. */
        for (int32_t i = 0; i < loop->count; i++)
            rc_axis_sense(loop->axes[i], RC_NAN);
        rc_loop_advance(loop);
    }
}

rc_status rc_status_of(const rc_loop *loop, int32_t place)
{
    const rc_axis *axis = loop->axes[place];
    const rc_follower *follower = axis->controller->follower;
    if (loop->fault > RC_UNMEASURED && place != loop->culprit)
        return RC_IS_STOPPED_BY_ANOTHER;
    if (loop->fault)
        return (rc_status)(RC_IS_WAITING + loop->fault - RC_UNMEASURED);
    if (rc_axis_trip(axis))
        return rc_axis_trip(axis) == RC_WITHDRAWN ? RC_IS_WITHDRAWN : RC_IS_ROLLED_BACK;
    if (axis->course == RC_ASTRAY)
        return RC_IS_OFF_ITS_MOTION;
    if (follower && follower->footing != RC_IN_PHASE && !(axis->frozen && follower->footing == RC_TOO_SLOW))
        return (rc_status)(RC_IS_OUT_OF_RANGE + follower->footing - RC_TOO_SLOW);
    if (axis->guard.stage != RC_WATCHING || axis->imposed || (follower && follower->on_trial))
        return RC_IS_ON_TRIAL;
    const int learns = axis->controller->plan.part_count || follower;
    return axis->frozen ? RC_IS_FROZEN : learns ? RC_IS_LEARNING : RC_IS_BASELINE_ALONE;
}
