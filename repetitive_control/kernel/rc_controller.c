#include "rc_controller.h"

#include <string.h>

#include "rc_math.h"

#define LOAD_PERIODS 16
#define RESUMING_STEPS 96
#define MOST_REFILL 3 /* periods; a learner that has been running needs no longer to follow what is played */

static int32_t input_count(const rc_plan *plan)
{
    return plan->network->input_count > 2 ? plan->network->input_count : 2;
}

int32_t rc_controller_size(const rc_plan *plan)
{
    int32_t size = plan->outline->fade_steps + input_count(plan);
    for (int32_t i = 0; i < plan->part_count; i++)
        size += rc_wave_size(&plan->parts[i]);
    return size;
}

void rc_controller_init(rc_controller *controller, const rc_plan *plan, rc_real *memory, rc_cursor *cursors,
                        rc_wave *waves, rc_real *storage)
{
    controller->plan = *plan;
    controller->state.memory = memory;
    controller->state.cursors = cursors;
    controller->waves = waves;
    controller->follower = 0;
    controller->fade = storage;
    controller->inputs = storage + plan->outline->fade_steps;
    storage = controller->inputs + input_count(plan);
    for (int32_t i = 0; i < plan->part_count; i++) {
        const rc_part *part = &plan->parts[i];
        rc_wave_init(&waves[i], part, part->line_count ? &plan->lines[part->first_line] : 0, storage);
        storage += rc_wave_size(part);
    }
    controller->setpoint = RC_NAN;
    controller->play = RC_LEARNING;
    rc_controller_reset(controller);
}

void rc_controller_attach(rc_controller *controller, const rc_follower_kind *kind, rc_follower *follower,
                          rc_real *storage)
{
    memset(follower, 0, kind->state_size);
    follower->kind = kind;
    follower->plan = &controller->plan;
    follower->phasing = controller->plan.phasing;
    kind->init(follower, storage);
    controller->follower = follower;
    rc_controller_reset(controller);
}

static void copy_amplitudes(const rc_follower *follower, rc_real *to, const rc_real *from)
{
    for (int32_t k = 0; k < follower->learned; k++)
        to[k] = from[k];
}

static void restart_follower(rc_controller *controller, rc_follower *follower)
{
    follower->kind->clear(follower, 1);
    rc_follower_drop_inputs(follower);
    follower->trip = follower->slipped = follower->wish = follower->imposed = 0;
    follower->speed = RC_NAN;
    for (int32_t k = 0; k < follower->learned; k++)
        controller->restored |= follower->newest[k] != 0;
}

/* What follows from having learned nothing. */
static void start_empty(rc_controller *controller)
{
    for (int32_t i = 0; i < controller->plan.part_count; i++)
        rc_wave_silence(&controller->waves[i]);
    controller->fade_at = controller->fade_end = 0;
    controller->playing = controller->play != RC_LEARNING;
    controller->restored = controller->keeps_load = controller->resuming = 0;
    controller->forgetting = controller->slewing = controller->waiting = controller->summed = 0;
    controller->kept_weight = controller->play != RC_NOTHING;
    controller->newest_weight = controller->constant = controller->constant_goal = 0;
    controller->sum = controller->mean = controller->kept_mean = 0;
}

void rc_controller_reset(rc_controller *controller)
{
    rc_reset(controller->plan.network, &controller->state);
    controller->state.shifted = controller->plan.outline->output;
    for (int32_t k = 0; k < input_count(&controller->plan); k++)
        controller->inputs[k] = 0;
    start_empty(controller);
    controller->started = controller->stepping = 0;
    controller->command = controller->correction = controller->bias = controller->step = 0;
    controller->cleared = RC_RESTARTED;
    if (controller->follower)
        restart_follower(controller, controller->follower);
}

rc_real rc_controller_centre(rc_controller *controller)
{
    const int32_t feedback = controller->plan.outline->feedback;
    const rc_real present = rc_read(controller, feedback);
    if (!controller->plan.outline->integrates || feedback < 0)
        return 0;
    const rc_signal *signal = &controller->plan.network->signals[feedback];
    for (int32_t k = 0; k < signal->length; k++)
        controller->state.memory[signal->offset + k] -= present;
    return present;
}

void rc_controller_join(rc_controller *controller, const rc_part *part)
{
    if (part->offset >= 0 && controller->started)
        controller->state.cursors[part->offset].misses = RC_LATCHED;
}

static void clear_learners(rc_controller *controller)
{
    const rc_plan *plan = &controller->plan;
    for (int32_t i = 0; i < plan->network->signal_count; i++)
        if (plan->traits && plan->traits[i].learned)
            rc_clear(plan->network, &controller->state, i);
    for (int32_t i = 0; i < plan->part_count; i++)
        rc_controller_join(controller, &plan->parts[i]);
    if (plan->outline->integrates) {
        controller->bias += controller->constant + rc_controller_centre(controller);
    } else if (controller->keeps_load) {
        const int32_t steps = plan->outline->mean_steps;
        controller->step += controller->constant;
        controller->stepping = steps < INT32_MAX / LOAD_PERIODS ? LOAD_PERIODS * steps : INT32_MAX;
    }
    start_empty(controller);
    controller->cleared = RC_FORGOTTEN;
    if (controller->follower)
        controller->follower->kind->clear(controller->follower, 0);
}

void rc_controller_keep(rc_controller *controller)
{
    if (controller->playing || controller->resuming)
        return;
    for (int32_t i = 0; i < controller->plan.part_count; i++)
        rc_wave_keep(&controller->waves[i], controller->plan.network, &controller->state);
    if (controller->follower)
        copy_amplitudes(controller->follower, controller->follower->kept, controller->follower->newest);
    controller->kept_mean = controller->mean;
}

/* It falls smoothly, since a line that sets in at once can kick a plant that is far stronger at other frequencies. */
static rc_real still_played(const rc_controller *controller)
{
    const rc_real left = RC(controller->resuming) / RESUMING_STEPS;
    return left * left * left * (10 - left * (15 - 6 * left));
}

void rc_controller_catch(rc_controller *controller)
{
    if (controller->playing)
        return;
    for (int32_t i = 0; i < controller->plan.part_count; i++)
        rc_wave_catch(&controller->waves[i], controller->plan.network, &controller->state);
    controller->kept_weight = still_played(controller);
    controller->newest_weight = 1 - controller->kept_weight;
}

static void begin_playing(rc_controller *controller, int32_t steps)
{
    const rc_plan *plan = &controller->plan;
    for (int32_t i = 0; !controller->playing && i < plan->part_count; i++) {
        /* With no table to fade out of, its last value does. */
        if (!plan->parts[i].length && !plan->parts[i].line_count) {
            controller->step += rc_read(controller, plan->parts[i].signal);
            controller->stepping = steps;
        }
    }
    rc_controller_catch(controller);
    controller->playing = 1;
    controller->resuming = 0;
    controller->slewing = steps;
}

void rc_controller_linger(rc_controller *controller)
{
    const rc_plan *plan = &controller->plan;
    int32_t longest = 0;
    for (int32_t i = 0; i < plan->part_count; i++)
        longest = plan->parts[i].warm_up > longest ? plan->parts[i].warm_up : longest;
    if (longest / MOST_REFILL >= plan->outline->mean_steps)
        longest = MOST_REFILL * plan->outline->mean_steps;
    controller->waiting = controller->waiting > longest ? controller->waiting : longest;
}

static void slew_to_kept(rc_controller *controller, int32_t steps)
{
    begin_playing(controller, steps);
    rc_controller_linger(controller);
    controller->constant_goal = 0;
}

void rc_controller_play(rc_controller *controller, rc_play play, int32_t steps, rc_real constant)
{
    const rc_play before = (rc_play)controller->play;
    controller->play = play;
    if (play == before || controller->forgetting)
        return;
    if (play == RC_NOTHING) {
        begin_playing(controller, steps);
        controller->constant_goal = constant;
    } else if (before == RC_NOTHING || !controller->playing) {
        slew_to_kept(controller, steps);
    }
}

void rc_controller_take_back(rc_controller *controller)
{
    const rc_real kept_weight = controller->kept_weight;
    rc_follower *follower = controller->follower;
    for (int32_t i = 0; i < controller->plan.part_count; i++)
        rc_wave_exchange(&controller->waves[i]);
    for (int32_t k = 0; follower && k < follower->learned; k++) {
        const rc_real kept = follower->kept[k];
        follower->kept[k] = follower->newest[k];
        follower->newest[k] = kept;
    }
    controller->kept_weight = controller->newest_weight;
    controller->newest_weight = kept_weight;
    slew_to_kept(controller, controller->plan.outline->blend_steps);
}

void rc_controller_forget(rc_controller *controller, int keeps_load)
{
    const rc_outline *outline = controller->plan.outline;
    if (controller->play != RC_NOTHING)
        controller->constant_goal = controller->kept_mean;
    if (!outline->integrates && !keeps_load)
        controller->constant_goal = 0;
    controller->keeps_load = keeps_load;
    begin_playing(controller, outline->blend_steps);
    controller->forgetting = 1;
}

rc_real rc_controller_distance(rc_controller *controller)
{
    rc_real sum = 0;
    for (int32_t i = 0; i < controller->plan.part_count; i++)
        sum += rc_wave_distance(&controller->waves[i], controller->plan.network, &controller->state);
    for (int32_t k = 0; controller->follower && k < controller->follower->learned; k++) {
        const rc_real difference = rc_bounded(controller->follower->newest[k] - controller->follower->kept[k]);
        sum += difference * difference / 2;
    }
    return rc_sqrt(sum);
}

static void play_wave(rc_controller *controller, rc_wave *wave)
{
    const rc_network *network = controller->plan.network;
    const rc_part *part = wave->part;
    /* A record that is not whole began less than a period ago, from what is kept. */
    rc_take *kept = &wave->kept, *newest = rc_wave_is_whole(wave) ? &wave->newest : kept;
    const rc_real of_kept = controller->kept_weight, of_newest = controller->newest_weight;
    rc_real value = 0;
    if (newest != kept)
        rc_wave_age(wave, newest);
    if (of_kept != 0)
        value += of_kept * rc_wave_value(wave, kept);
    if (of_newest != 0)
        value += of_newest * rc_wave_value(wave, newest);
    for (int32_t k = 0; k < part->line_count; k++) {
        const rc_real *a = kept->values + RC_LINE_VALUES * k, *b = newest->values + RC_LINE_VALUES * k;
        rc_overwrite(network, &controller->state, wave->lines[k].real, of_kept * a[0] + of_newest * b[0]);
        if (wave->lines[k].imag >= 0)
            rc_overwrite(network, &controller->state, wave->lines[k].imag, of_kept * a[1] + of_newest * b[1]);
    }
    rc_overwrite(network, &controller->state, part->signal, isfinite(value) ? value : 0);
    if (part->silenced >= 0)
        rc_overwrite(network, &controller->state, part->silenced, 0);
}

static void go_on_learning(rc_controller *controller)
{
    for (int32_t i = 0; i < controller->plan.network->signal_count; i++)
        if (controller->state.cursors[i].misses == RC_OVERWRITTEN)
            controller->state.cursors[i].misses = 0;
    for (int32_t i = 0; i < controller->plan.part_count; i++)
        controller->waves[i].newest.filled = 0;
    if (controller->follower)
        copy_amplitudes(controller->follower, controller->follower->newest, controller->follower->kept);
    controller->playing = 0;
}

/* Such a learner estimates the disturbance, and so has gone on learning. Its correction may be another by now. */
static int has_observed_lines(const rc_plan *plan)
{
    int found = 0;
    for (int32_t i = 0; i < plan->part_count; i++)
        found |= plan->parts[i].line_count && plan->parts[i].warm_up;
    return found;
}

/* Returns whether the learners take over in this step from the correction that was played. */
static int steer(rc_controller *controller)
{
    if (controller->slewing) {
        const rc_real share = 1 / RC(controller->slewing--);
        const rc_real goal = controller->play != RC_NOTHING && !controller->forgetting;
        controller->kept_weight += share * (goal - controller->kept_weight);
        controller->newest_weight -= share * controller->newest_weight;
        controller->constant += share * (controller->constant_goal - controller->constant);
    } else if (controller->forgetting) {
        go_on_learning(controller);
        clear_learners(controller);
    } else if (controller->waiting) {
        controller->waiting--;
    } else if (controller->play == RC_LEARNING) {
        go_on_learning(controller);
        controller->resuming = has_observed_lines(&controller->plan) ? RESUMING_STEPS : 0;
        return !controller->resuming;
    }
    return 0;
}

static int is_updated(const rc_controller *controller, const rc_wave *wave, int32_t tick)
{
    const int32_t every = controller->plan.network->signals[wave->part->signal].every;
    return every == 1 || tick % every == 0;
}

/* Returns by how much the learners fall short of the kept correction, if it is to `compare` them. */
static rc_real tick_learners(rc_controller *controller, int compare)
{
    rc_wave *const first = controller->waves, *const end = first + controller->plan.part_count;
    const int32_t tick = controller->state.tick;
    rc_real shortfall = 0;
    for (rc_wave *wave = first; wave < end; wave++) {
        if (is_updated(controller, wave, tick)) {
            rc_wave_age(wave, &wave->kept);
            if (RC_SELDOM(controller->playing))
                play_wave(controller, wave);
        }
    }
    rc_tick(controller->plan.network, &controller->state, controller->inputs);
    for (rc_wave *wave = first; wave < end && !controller->playing; wave++) {
        if (!is_updated(controller, wave, tick))
            continue;
        if (wave->part->length)
            rc_wave_record(wave, rc_read(controller, wave->part->signal));
        if (RC_SELDOM(compare))
            shortfall += rc_wave_value(wave, &wave->kept) - rc_read(controller, wave->part->signal);
    }
    return shortfall;
}

static void play_follower(rc_controller *controller, rc_follower *follower)
{
    const int is_playing = controller->playing;
    if (!follower->followed) {
        follower->reference = controller->setpoint;
        follower->next = 0;
        follower->kind->follow(follower);
    }
    rc_follower_drop_inputs(follower);
    follower->value = follower->kind->play(follower, is_playing ? controller->newest_weight : 1,
                                           is_playing ? controller->kept_weight : 0);
    if (!isfinite(follower->value)) { /* sums of finite values can overflow */
        follower->kind->clear(follower, 0);
        follower->value = 0;
    }
    rc_overwrite(controller->plan.network, &controller->state, follower->phasing->signal, follower->value);
}

static void teach_follower(const rc_controller *controller, rc_follower *follower, rc_real measurement)
{
    const rc_lesson lesson = {rc_read(controller, follower->phasing->lesson),
                              rc_read(controller, controller->plan.outline->error),
                              rc_read(controller, follower->phasing->excess), measurement, !controller->playing};
    follower->kind->learn(follower, &lesson);
}

/* What the runtime adds to the correction in this step. */
static rc_real addition(rc_controller *controller)
{
    rc_real sum = controller->constant + controller->step;
    if (RC_SELDOM(controller->stepping))
        controller->step -= controller->step / RC(controller->stepping--);
    if (controller->plan.outline->fade_steps && controller->fade_at < controller->fade_end) {
        const rc_real heard = controller->playing ? controller->kept_weight + controller->newest_weight : 1;
        sum += heard * controller->fade[controller->fade_at++];
    }
    /* Sums of finite values can overflow. */
    if (RC_USUALLY(isfinite(sum + controller->bias)))
        return sum;
    return controller->constant = controller->constant_goal = controller->step = controller->bias = 0;
}

/* What is added in this step, since the learners fall short of what was played by `jump`. */
static rc_real bridge(rc_controller *controller, rc_real jump)
{
    if (controller->resuming) {
        jump *= still_played(controller);
        controller->resuming--;
    } else {
        controller->step += jump;
        controller->stepping = RC_SHORT_BLEND;
    }
    return jump;
}

rc_real rc_controller_step(rc_controller *controller, rc_real measurement, rc_real reference)
{
    const rc_outline *outline = controller->plan.outline;
    const rc_signal *output = rc_output(controller);
    if (RC_USUALLY(isfinite(reference)))
        controller->setpoint = reference;
    if (RC_SELDOM(!controller->started) && isfinite(measurement)) {
        /* The first measurement fixes which of the steps are the sensor's. */
        controller->started = 1;
        controller->state.tick = 0;
        if (!isfinite(controller->setpoint))
            controller->setpoint = measurement;
    }
    controller->inputs[0] = measurement;
    controller->inputs[1] = controller->setpoint;
    const int resumes = RC_SELDOM(controller->playing) && steer(controller);
    rc_real added = addition(controller);
    controller->state.shift = controller->bias + added;
    rc_follower *follower = controller->started ? controller->follower : 0;
    if (follower)
        play_follower(controller, follower);
    const int compares = resumes | controller->resuming;
    const rc_real jump = tick_learners(controller, compares);
    if (follower)
        teach_follower(controller, follower, measurement);
    for (int32_t k = 1; k < outline->ticks_per_step; k++)
        tick_learners(controller, 0);

    /* At a limit the command is that very limit, whatever the shift has done to its last digit. */
    rc_real command = rc_read(controller, outline->demand < 0 ? outline->output : outline->demand);
    command += controller->state.shift;
    if (RC_SELDOM(compares) && isfinite(jump)) {
        const rc_real part = bridge(controller, jump);
        command += part;
        added += part;
    }
    if (RC_SELDOM(!(command > output->low && command < output->high)))
        command = rc_clamp(isfinite(command) ? command : controller->command, output->low, output->high);
    controller->command = command;
    controller->correction = rc_bounded(rc_read(controller, outline->correction) + added);
    controller->sum += controller->correction;
    if (RC_SELDOM(++controller->summed == outline->mean_steps)) {
        controller->mean = controller->sum / RC(controller->summed);
        controller->sum = 0;
        controller->summed = 0;
    }
    return controller->command;
}
