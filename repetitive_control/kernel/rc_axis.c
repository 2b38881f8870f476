#include "rc_axis.h"

#include "rc_math.h"

#define ROUNDING (RC_IS_FLOAT ? RC(1e-6) : RC(1e-13)) /* of the reference: an error this small is no error */

int32_t rc_axis_size(const rc_outline *outline, const rc_protection *protection)
{
    return outline->steps_per_sample + rc_motion_size(protection);
}

static void direct(rc_axis *axis, int32_t steps, rc_real constant)
{
    rc_controller *controller = axis->controller;
    const int32_t imposed = axis->imposed;
    rc_play play = axis->course == RC_ASTRAY ? RC_NOTHING : rc_guard_play(&axis->guard);
    if (imposed > (int32_t)play && !rc_follows_cycles(controller->follower))
        play = (rc_play)imposed;
    if (play == RC_LEARNING && axis->frozen && controller->plan.outline->remembers)
        play = RC_KEPT;
    if (play != (rc_play)controller->play)
        rc_controller_play(controller, play, steps, constant);
}

static void direct_gently(rc_axis *axis)
{
    direct(axis, axis->controller->plan.outline->blend_steps, axis->controller->kept_mean);
}

static void forget_the_run(rc_axis *axis)
{
    rc_guard_reset(&axis->guard);
    rc_motion_reset(&axis->motion);
    rc_jumps_reset(&axis->jumps);
    rc_repeats_reset(&axis->repeats);
    axis->course = axis->own_course = RC_ON_COURSE;
    axis->phase = axis->silent = axis->imposed = axis->imposed_trip = axis->ahead = 0;
    axis->asked = axis->reference = axis->measured = axis->position = RC_NAN;
    axis->turns = axis->last_change = axis->jerk = axis->across = axis->across_here = axis->own_bias = 0;
    axis->last_reference = axis->window_speed = axis->good_speed = RC_NAN;
    axis->span = axis->protection->span;
}

void rc_axis_init(rc_axis *axis, rc_controller *controller, const rc_protection *protection, rc_real *storage)
{
    const rc_counts none = {0, 0, 0, 0, 0};
    axis->controller = controller;
    axis->protection = protection;
    axis->supervisor = 0;
    axis->context = 0;
    axis->commands = storage;
    axis->counts = none;
    axis->frozen = axis->heard = axis->aside = 0;
    axis->heard_at = 0;
    axis->angle = axis->stuck_at = axis->command = RC_NAN;
    axis->last_bias = 0;
    rc_motion_init(&axis->motion, protection, storage + controller->plan.outline->steps_per_sample);
    forget_the_run(axis);
    if (!controller->started) /* or else it runs, and this axis is to take over from its own */
        controller->setpoint = protection->setpoint;
}

void rc_axis_refer(rc_axis *axis, rc_real reference)
{
    if (RC_USUALLY(isfinite(reference)))
        axis->asked = reference;
}

void rc_axis_freeze(rc_axis *axis, int frozen)
{
    if (frozen)
        rc_controller_keep(axis->controller);
    if (frozen && !axis->frozen) /* what the learning left in this window is not the kept correction's doing */
        rc_guard_interrupt(&axis->guard);
    axis->frozen = frozen;
    direct_gently(axis);
}

void rc_axis_forget(rc_axis *axis, int forgive)
{
    rc_guard_forget(&axis->guard, axis->controller, axis->protection);
    if (forgive)
        axis->guard.trip = axis->guard.probation = axis->imposed = axis->imposed_trip = 0;
    if (forgive && axis->controller->follower)
        axis->controller->follower->trip = 0;
    rc_controller_keep(axis->controller);
    rc_controller_forget(axis->controller, 0);
    direct_gently(axis);
    if (!axis->controller->started)
        rc_controller_reset(axis->controller);
}

static rc_real limited(const rc_axis *axis, rc_real command)
{
    return rc_clamp(command, rc_output(axis->controller)->low, rc_output(axis->controller)->high);
}

/* Of a command that follows the reference, for each unit. */
static rc_real following_gain(const rc_axis *axis)
{
    const rc_real feedforward = axis->controller->plan.outline->feedforward, hold = axis->protection->hold_gain;
    return feedforward != 0 && hold != 0 ? hold : feedforward;
}

void rc_axis_accept_reference(rc_axis *axis)
{
    const rc_signal *output = rc_output(axis->controller);
    if (isnan(axis->asked))
        return;
    /* Limits on a command that follows the reference are meant in the reference's own range. */
    const int is_unlimited = isinf(output->low) && isinf(output->high);
    const int unwraps = axis->protection->continuous && (following_gain(axis) == 0 || is_unlimited);
    const rc_real turns = unwraps ? RC_TURN * rc_round((rc_axis_setpoint(axis) - axis->asked) / RC_TURN) : 0;
    axis->turns = turns != 0 && isfinite(axis->asked + turns) ? turns : 0;
    axis->reference = axis->asked + axis->turns;
}

/* The farthest that a position drive may stand from zero. */
static rc_real reach(const rc_axis *axis)
{
    const rc_signal *output = rc_output(axis->controller);
    const rc_real farthest = rc_max(rc_abs(output->low), rc_abs(output->high)) / rc_abs(axis->protection->hold_gain);
    return isfinite(farthest) ? farthest : 0;
}

rc_fault rc_axis_sense(rc_axis *axis, rc_real measurement)
{
    const rc_protection *protection = axis->protection;
    axis->measured = RC_NAN;
    if (axis->phase)
        return RC_NO_FAULT;
    if (RC_SELDOM(!isfinite(measurement) || measurement == axis->stuck_at)) {
        axis->silent += axis->silent <= protection->timeout;
        return axis->silent > protection->timeout ? RC_SILENT : RC_NO_FAULT;
    }
    const rc_real setpoint = rc_axis_setpoint(axis), usual = axis->jumps.usual, before = axis->position;
    rc_real unwrapped = measurement;
    if (protection->continuous && isfinite(setpoint))
        unwrapped -= RC_TURN * rc_round((measurement - setpoint) / RC_TURN);
    axis->silent = 0;
    axis->heard = 1;
    axis->stuck_at = RC_NAN;
    const rc_real plausible = RC_USUALLY(axis->jumps.samples) ? 0 : reach(axis);
    if (RC_SELDOM(!isfinite(unwrapped) ||
                  !rc_believes(&axis->jumps, protection->max_jump, plausible, unwrapped, setpoint))) {
        axis->counts.disbelieved++;
        return RC_NO_FAULT;
    }
    axis->measured = unwrapped;
    axis->position = measurement;
    const int may_wrap = protection->angular && !protection->continuous;
    return RC_SELDOM(may_wrap && rc_has_wrapped(before, measurement, usual)) ? RC_WRAPPED : RC_NO_FAULT;
}

static int may_stand_at(const rc_axis *axis, rc_real position, rc_real across)
{
    const rc_real command = axis->protection->hold_gain * position + across;
    return limited(axis, command) == command;
}

rc_fault rc_axis_readiness(const rc_axis *axis)
{
    if (!isfinite(axis->measured) || isnan(axis->across_here))
        return RC_UNMEASURED;
    /* A reference within the limits asks for the move that brings it in. */
    const int may_start = may_stand_at(axis, axis->position, axis->across_here) ||
                          may_stand_at(axis, rc_axis_setpoint(axis) - axis->turns, axis->across);
    return axis->protection->hold_gain == 0 || may_start ? RC_NO_FAULT : RC_OUT_OF_LIMITS;
}

void rc_axis_wait(rc_axis *axis)
{
    const rc_protection *protection = axis->protection;
    const rc_real setpoint = rc_axis_setpoint(axis) - axis->turns, place = isfinite(setpoint) ? setpoint : axis->measured;
    const rc_real following = following_gain(axis) * place + axis->across;
    const rc_real safe = isnan(protection->safe_command) ? following : protection->safe_command;
    if (axis->controller->follower) /* the cycle would be under way by the time that the loop starts */
        axis->controller->follower->late = RC_NAN;
    if (protection->hold_gain == 0)
        axis->command = limited(axis, safe);
    else if (may_stand_at(axis, place, axis->across))
        axis->command = protection->hold_gain * place + axis->across;
    else if (isfinite(place + axis->across))
        axis->command = RC_NAN;
}

void rc_axis_start(rc_axis *axis)
{
    rc_controller *controller = axis->controller;
    const rc_real feedforward = controller->plan.outline->feedforward, position = axis->position;
    if (axis->protection->hold_gain == 0)
        return;
    /* A drive that has stayed where the last run put it shows whether the model's gain or the drive's own is true. */
    const rc_real own = axis->protection->hold_gain * position, modelled = axis->last_bias + feedforward * position;
    const rc_real last = axis->command - axis->across_here;
    const int obeys_model = feedforward != 0 && 2 * rc_abs(modelled - last) < rc_abs(own - last);
    axis->own_bias = obeys_model ? axis->last_bias : own - feedforward * position;
    controller->bias = axis->own_bias + axis->across_here;
}

void rc_axis_steer(rc_axis *axis, rc_course course)
{
    rc_controller *controller = axis->controller;
    if (course == (rc_course)axis->course)
        return;
    rc_guard_interrupt(&axis->guard);
    if (course == RC_GIVEN_UP) {
        rc_controller_forget(controller, 0);
        course = RC_ON_COURSE;
    }
    axis->course = course;
    /* Under a baseline the correction has carried a position drive through its motion, so its mean lies elsewhere. */
    const rc_real hold_gain = controller->plan.outline->feedforward == 0 ? axis->protection->hold_gain : 0;
    const rc_real holding = hold_gain * rc_axis_setpoint(axis) + axis->across;
    direct(axis, 1, hold_gain != 0 ? holding - (controller->command - controller->correction) : controller->kept_mean);
}

/*
 * A level that was reached at one speed says less about another. Of the uncorrected error, as large a share may come
 * back as that by which the speed has changed since the start of the last good window. Where the reference is that
 * speed, the baseline may also be behind it by as much as it has changed. An error that is all back is still tried.
 */
static void allow_for_speed(rc_axis *axis, const rc_follower *follower)
{
    rc_guard *guard = &axis->guard;
    const rc_real turning = follower->phasing->turning;
    const rc_real speed = turning != 0 ? turning * axis->controller->setpoint : follower->speed;
    if (!guard->window.count) {
        axis->good_speed = guard->kept_age ? axis->good_speed : axis->window_speed;
        axis->window_speed = speed;
    }
    const rc_real change = rc_abs(speed - axis->good_speed);
    const rc_real share = change / rc_max(rc_max(rc_abs(speed), rc_abs(axis->good_speed)), follower->phasing->lowest);
    const rc_real back = rc_max(turning != 0 ? change / rc_abs(turning) : 0, share * guard->uncorrected);
    if (isfinite(back) && isfinite(guard->uncorrected))
        guard->reached = rc_max(rc_min(back, guard->uncorrected / RC_GROWTH), guard->reached);
}

static rc_allowance allowance_of(const rc_axis *axis, rc_real novelty, rc_real step)
{
    const rc_real rounding = ROUNDING * rc_abs(axis->controller->setpoint);
    const rc_allowance allowance = {rc_max(rounding, axis->repeats.resolution), novelty, step};
    return allowance;
}

/* The guard's windows keep to the machine's period, and a reference explains an error only where it leaps. */
static void guard_follower(rc_axis *axis, rc_follower *follower)
{
    rc_protection paced = *axis->protection;
    const rc_real change = rc_bounded(axis->controller->setpoint - axis->last_reference);
    axis->jerk = rc_max(rc_abs(change - axis->last_change), axis->jerk * (1 - 1 / RC(axis->span)));
    axis->last_change = change;
    axis->last_reference = axis->controller->setpoint;
    if (follower->slipped) {
        follower->slipped = 0;
        rc_axis_forget(axis, 0);
    }
    if (rc_follows_cycles(follower)) {
        paced.guarded = 0;
    } else if (follower->footing == RC_NO_PHASE) {
        rc_guard_interrupt(&axis->guard);
        return;
    } else if (follower->period >= 1) {
        const rc_real period = rc_min(follower->period, RC(1e7));
        const int32_t span = (int32_t)(period * (RC((int32_t)(RC(paced.span) / period)) + 1) + RC(0.5));
        axis->span = span > axis->guard.window.count ? span : axis->guard.window.count + 1;
        if (follower->phasing->source != RC_ERROR_TONES) /* whose speed is the learning's own doing */
            allow_for_speed(axis, follower);
    }
    /* What rings on after a tone has run away is no uncorrected error, so a trial is not judged by its first window. */
    if (follower->phasing->source == RC_ERROR_TONES)
        paced.dead_time += axis->span;
    paced.span = axis->span;
    paced.spans = 1;
    if (rc_guard_measure(&axis->guard, axis->controller, &paced))
        rc_guard_judge(&axis->guard, axis->controller, &paced, allowance_of(axis, axis->jerk, axis->jerk));
}

#ifndef RC_STRAIGHT
/* For a host's diagnostics. */
static void count_sample(rc_counts *counts, const rc_controller *controller, int is_measured)
{
    const rc_signal *output = rc_output(controller);
    const rc_real error = rc_error(controller);
    counts->samples++;
    counts->lost += !is_measured;
    counts->saturated += controller->command == output->low || controller->command == output->high;
    counts->squared_error += error * error;
}
#endif

/* Whether the learners learn, and nothing asks them not to. */
static int is_left_alone(const rc_axis *axis)
{
    return !(axis->course | axis->guard.stage | axis->guard.trip | axis->imposed | axis->frozen |
             axis->controller->play);
}

static rc_fault observe(rc_axis *axis)
{
    rc_controller *controller = axis->controller;
    const int is_measured = !isnan(axis->measured);
#ifndef RC_STRAIGHT
    count_sample(&axis->counts, controller, is_measured);
#endif
    if (controller->follower)
        guard_follower(axis, controller->follower);
    else if (RC_SELDOM(rc_guard_measure(&axis->guard, controller, axis->protection)))
        rc_guard_judge(&axis->guard, controller, axis->protection,
                       allowance_of(axis, rc_motion_novelty(&axis->motion), axis->motion.step));
    if (RC_SELDOM(!is_left_alone(axis)))
        direct_gently(axis);
    if (RC_USUALLY(!is_measured || !rc_is_stuck(&axis->repeats, controller, axis->protection, axis->position)))
        return RC_NO_FAULT;
    axis->stuck_at = axis->position;
    return RC_STUCK;
}

rc_fault rc_axis_act(rc_axis *axis)
{
    const int32_t phase = axis->phase;
    if (axis->controller->follower)
        axis->controller->follower->protection = axis->aside ? 0 : axis->protection;
    rc_real command = axis->controller->command;
    if (axis->ahead)
        axis->ahead = 0;
    else if (axis->supervisor)
        command = axis->supervisor(axis->context, axis->measured, axis->reference, axis->angle);
    else
        command = rc_controller_step(axis->controller, axis->measured, axis->reference);
    axis->command = axis->commands[phase] = axis->turns != 0 ? command - axis->turns * following_gain(axis) : command;
    axis->phase = phase + 1 < axis->controller->plan.outline->steps_per_sample ? phase + 1 : 0;
    const rc_fault fault = phase || axis->aside ? RC_NO_FAULT : observe(axis);
    axis->measured = axis->angle = RC_NAN;
    return fault;
}

/* Zero would send a position drive to its origin. */
static rc_real safe_command(const rc_axis *axis)
{
    const rc_controller *controller = axis->controller;
    const rc_real feedforward = controller->plan.outline->feedforward;
    if (!isnan(axis->protection->safe_command))
        return axis->protection->safe_command;
    if (feedforward == 0)
        return axis->protection->hold_gain * axis->position + axis->across_here;
    return controller->bias + feedforward * rc_axis_setpoint(axis) - axis->turns * following_gain(axis);
}

void rc_axis_stop(rc_axis *axis)
{
    if (axis->controller->started) {
        rc_axis_accept_reference(axis);
        const rc_real command = limited(axis, safe_command(axis));
        axis->command = isfinite(command) ? command : axis->command;
        axis->last_bias = axis->controller->bias - rc_axis_fed_across(axis);
    }
    forget_the_run(axis);
    direct_gently(axis);
    rc_controller_reset(axis->controller);
    axis->controller->setpoint = axis->protection->setpoint;
}
