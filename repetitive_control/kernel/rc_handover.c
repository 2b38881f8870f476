#include "rc_handover.h"

#include "rc_math.h"

#define SAME_LINE RC(0.05)   /* a line that moves by less than this share keeps what was learned for it */
#define WHOLE RC(1e-3)       /* how near a multiple of the fundamental has to be to a whole number */
#define FEWEST_ANALYSED 128  /* steps of a table from which its lines are found */
#define MOST_ANALYSED 1048576L

typedef struct {
    rc_controller *next, *old;
    const int32_t *sources;
    rc_real pace;     /* the old design's steps in one of the new */
    int32_t inherits; /* some learner's past is copied */
    int32_t warm_up;
} transfer;

static int32_t nearest_trait(const rc_plan *plan, const rc_trait *wanted)
{
    int32_t best = -1;
    rc_real least = RC_INFINITY;
    for (int32_t i = 0; wanted->role && plan->traits && i < plan->network->signal_count; i++) {
        const rc_real distance = rc_abs(plan->traits[i].frequency - wanted->frequency);
        if (plan->traits[i].role == wanted->role && distance < least) {
            least = distance;
            best = i;
        }
    }
    return best;
}

static int is_same_line(rc_real frequency, rc_real before)
{
    return rc_abs(frequency - before) <= SAME_LINE * frequency;
}

void rc_match(const rc_plan *next, const rc_plan *old, int32_t *sources)
{
    for (int32_t i = 0; i < next->network->signal_count; i++) {
        const int32_t source = next->traits ? nearest_trait(old, &next->traits[i]) : -1;
        const int mutual = source >= 0 && nearest_trait(next, &old->traits[source]) == i &&
                           is_same_line(next->traits[i].frequency, old->traits[source].frequency);
        sources[i] = mutual ? source : -1;
    }
}

/* Times are in a controller's steps, from its next one. */

static int32_t ticks_an_update(const rc_controller *controller, const rc_wave *wave)
{
    return controller->plan.network->signals[wave->part->signal].every;
}

static rc_real updates_a_step(const rc_controller *controller, const rc_wave *wave)
{
    return RC(controller->plan.outline->ticks_per_step) / RC(ticks_an_update(controller, wave));
}

/* When the newest value of a learner's signal is heard. */
static rc_real newest_time(const rc_controller *controller, const rc_wave *wave)
{
    const int32_t every = ticks_an_update(controller, wave), into = controller->state.tick % every;
    return RC(wave->part->lead - (into ? into : every)) / RC(controller->plan.outline->ticks_per_step);
}

static rc_real line_frequency(const rc_controller *controller, const rc_wave *wave, int32_t k)
{
    const rc_real angle = rc_abs(wave->lines[k].angle) * updates_a_step(controller, wave);
    return angle * controller->plan.outline->step_rate / RC_TURN;
}

static rc_real *mark(const rc_wave *wave, int32_t k)
{
    return &wave->turns[RC_LINE_VALUES * k + 2];
}

static rc_real heard_part(const rc_controller *old, const rc_wave *wave, int32_t at)
{
    return old->kept_weight * wave->kept.values[at] + old->newest_weight * wave->newest.values[at];
}

static rc_real heard_table(const rc_controller *old, const rc_wave *wave, rc_real time)
{
    const rc_real ahead = (time - newest_time(old, wave)) * updates_a_step(old, wave);
    const rc_take *newest = rc_wave_is_whole(wave) ? &wave->newest : &wave->kept;
    return (old->kept_weight != 0 ? old->kept_weight * rc_wave_ahead(wave, &wave->kept, ahead) : 0) +
           (old->newest_weight != 0 ? old->newest_weight * rc_wave_ahead(wave, newest, ahead) : 0);
}

static rc_phasor heard_line(const rc_controller *old, const rc_wave *wave, int32_t k, rc_real time)
{
    const rc_phasor now = {heard_part(old, wave, RC_LINE_VALUES * k), heard_part(old, wave, RC_LINE_VALUES * k + 1)};
    return rc_times(now,
                    rc_turned_by(wave->lines[k].angle * (time - newest_time(old, wave)) * updates_a_step(old, wave)));
}

static void add_line(rc_real *values, int32_t count, rc_phasor line, rc_real angle)
{
    const rc_phasor turn = rc_turned_by(angle);
    for (int32_t n = 0; n < count; n++, line = rc_times(line, turn))
        values[n] += line.real;
}

/* The factor by which an old learner's fundamental moves to a new one's, or 0 if that is another fundamental. */
static rc_real retiming(const rc_wave *wave, const rc_wave *source)
{
    const rc_real fundamental = wave->part->fundamental, before = source->part->fundamental;
    return before > 0 && is_same_line(fundamental, before) ? fundamental / before : 0;
}

/* Between the commands a fast table holds images, which another timing would make heard. */
static rc_real table_retiming(const transfer *t, const rc_wave *wave, const rc_wave *source)
{
    const rc_real scale = source->part->length && !source->carried ? retiming(wave, source) : 0;
    return updates_a_step(t->old, source) > 1 && rc_abs(scale * t->pace - 1) > RC(1e-9) ? 0 : scale;
}

static int is_whole(rc_real number)
{
    return rc_abs(number - rc_round(number)) < WHOLE;
}

/* Fills a new learner's table with all that repeats in its period. Returns whether there was any. */
static int fill_table(transfer *t, rc_wave *wave)
{
    const int32_t length = wave->part->length;
    const rc_real stride = t->pace / updates_a_step(t->next, wave);
    const rc_real first = t->pace * newest_time(t->next, wave) - stride * RC(length - 1);
    const rc_real seconds = wave->part->period * stride / t->old->plan.outline->step_rate;
    rc_real *values = wave->kept.values;
    int found = 0;
    for (int32_t n = 0; n < length; n++)
        values[n] = 0;
    for (rc_wave *source = t->old->waves; source < t->old->waves + t->old->plan.part_count; source++) {
        const rc_real whole_scale = table_retiming(t, wave, source), scale = retiming(wave, source);
        for (int32_t n = 0; whole_scale > 0 && n < length; n++)
            values[n] += heard_table(t->old, source, whole_scale * (first + stride * RC(n)));
        if (whole_scale > 0)
            found = source->carried = 1;
        for (int32_t k = 0; k < source->part->line_count; k++) {
            const rc_real by = scale > 0 ? scale : 1, angle = source->lines[k].angle * updates_a_step(t->old, source);
            if (*mark(source, k) != 0 || !is_whole(by * line_frequency(t->old, source, k) * seconds))
                continue;
            add_line(values, length, heard_line(t->old, source, k, by * first), by * stride * angle);
            *mark(source, k) = 1;
            found = 1;
        }
    }
    return found;
}

/* Moves a new table's mean to the fade, from which an integrating baseline takes it. */
static void give_up_mean(rc_controller *next, rc_wave *wave)
{
    const int32_t count = (int32_t)rc_round(wave->part->period);
    rc_real mean = 0;
    for (int32_t n = 0; n < count; n++)
        mean += wave->kept.values[n] / RC(count);
    for (int32_t n = 0; n < wave->part->length; n++)
        wave->kept.values[n] -= mean;
    for (int32_t n = 0; n < next->plan.outline->fade_steps; n++)
        next->fade[n] += mean;
}

static int32_t nearest_line(const rc_controller *controller, const rc_wave *wave, rc_real frequency)
{
    int32_t best = 0;
    for (int32_t k = 1; k < wave->part->line_count; k++)
        if (rc_abs(line_frequency(controller, wave, k) - frequency) <
            rc_abs(line_frequency(controller, wave, best) - frequency))
            best = k;
    return best;
}

static rc_phasor line_of_long_table(const rc_controller *old, const rc_wave *source, rc_real angle, int real_pole)
{
    const rc_real each = angle / updates_a_step(old, source), share = real_pole ? RC(0.5) : 1;
    rc_real kept[2], newest[2];
    rc_wave_harmonic(source, &source->kept, each, kept);
    rc_wave_harmonic(source, rc_wave_is_whole(source) ? &source->newest : &source->kept, each, newest);
    const rc_phasor now = {share * (old->kept_weight * kept[0] + old->newest_weight * newest[0]),
                        share * (old->kept_weight * kept[1] + old->newest_weight * newest[1])};
    return rc_times(now, rc_turned_by(-angle * newest_time(old, source)));
}

/* One line of a table, at the time 0. A Hann window of whole periods leaves the other lines out. */
static rc_phasor line_of_table(const rc_controller *old, const rc_wave *source, rc_real angle, int real_pole)
{
    const rc_real period = source->part->period / updates_a_step(old, source);
    /* Interpolating it would hold the loop up for milliseconds. A fast table has images, which the steps alias. */
    if (source->part->period >= FEWEST_ANALYSED && updates_a_step(old, source) <= 1)
        return line_of_long_table(old, source, angle, real_pole);
    const rc_real length = rc_min(period * rc_max(rc_floor(FEWEST_ANALYSED / period) + 1, 2), MOST_ANALYSED);
    const rc_phasor turn = rc_turned_by(-angle), window_turn = rc_turned_by(RC_TURN / length);
    rc_phasor sum = {0, 0}, against = {real_pole ? 1 / length : 2 / length, 0}, window = {1, 0};
    for (int32_t n = 0; RC(n) < length;
         n++, against = rc_times(against, turn), window = rc_times(window, window_turn)) {
        const rc_real value = (1 - window.real) * heard_table(old, source, RC(n));
        sum.real += value * against.real;
        sum.imag += value * against.imag;
    }
    return sum;
}

/* Gives a new line what an old learner had at its frequency. Returns whether there was any. */
static int fill_line(transfer *t, rc_wave *wave, int32_t k, rc_wave *source)
{
    const rc_real frequency = line_frequency(t->next, wave, k), time = newest_time(t->next, wave);
    const rc_real angle = wave->lines[k].angle * updates_a_step(t->next, wave); /* in a new step */
    const rc_real scale = source->part->length ? table_retiming(t, wave, source) : retiming(wave, source);
    rc_phasor line;
    if (source->part->line_count) {
        const rc_real by = scale > 0 ? scale : 1;
        const int32_t nearest = nearest_line(t->old, source, frequency / by);
        const rc_real before = by * line_frequency(t->old, source, nearest);
        if (*mark(source, nearest) != 0 || !is_same_line(frequency, before) || nearest_line(t->next, wave, before) != k)
            return 0;
        line = heard_line(t->old, source, nearest, t->pace * time);
        *mark(source, nearest) = 1;
    } else if (scale > 0 && is_whole(frequency / wave->part->fundamental) && rc_abs(angle) <= t->pace * RC_TURN / 2) {
        line = line_of_table(t->old, source, angle / (scale * t->pace), wave->lines[k].imag < 0);
        /* The whole table is to fade, so this line is taken out of that. */
        const rc_phasor opposite = {-line.real, -line.imag};
        add_line(t->next->fade, t->next->plan.outline->fade_steps, opposite, angle / scale);
        line = rc_times(line, rc_turned_by(angle * time));
    } else {
        return 0;
    }
    wave->kept.values[RC_LINE_VALUES * k] += line.real;
    wave->kept.values[RC_LINE_VALUES * k + 1] += wave->lines[k].imag < 0 ? 0 : line.imag;
    return 1;
}

/* What a learner learned with its signals unheard is worth nothing. */
static int learners_are_sound(const rc_controller *old)
{
    return old->play != RC_NOTHING && !old->forgetting;
}

/* What was learned for a built-in wave is no correction for another. */
static int can_keep(const transfer *t)
{
    return learners_are_sound(t->old) && t->old->plan.outline->wave == t->next->plan.outline->wave;
}

/* A network of version 1 has no record of its correction, so all that it passes on or gets is its signals' past. */
static int is_recorded(const rc_controller *controller)
{
    int any = !controller->plan.part_count;
    for (int32_t i = 0; i < controller->plan.part_count; i++)
        any |= controller->plan.parts[i].length || controller->plan.parts[i].line_count;
    return any;
}

static void adopt_inherited_lines(const transfer *t, rc_wave *wave)
{
    for (int32_t k = 0; k < wave->part->line_count; k++) {
        wave->kept.values[RC_LINE_VALUES * k] = rc_read(t->next, wave->lines[k].real);
        wave->kept.values[RC_LINE_VALUES * k + 1] = rc_read(t->next, wave->lines[k].imag);
    }
    if (wave->part->line_count)
        rc_wave_adopt(wave);
}

static void mark_inherited(const transfer *t, rc_wave *source)
{
    for (int32_t i = 0; i < t->next->plan.network->signal_count; i++)
        source->carried |= t->sources[i] == source->part->signal;
    for (int32_t k = 0; k < source->part->line_count; k++)
        *mark(source, k) = RC(source->carried);
}

static void adopt(transfer *t, rc_wave *wave)
{
    const int32_t heir = t->sources[wave->part->signal];
    const int needs_warm_up = heir < 0 && wave->part->warm_up;
    rc_wave *const first = t->old->waves, *const end = first + t->old->plan.part_count;
    int found = 0;
    if (needs_warm_up && !t->next->plan.outline->stands_alone)
        return;
    if (wave->part->length)
        found = fill_table(t, wave);
    if (found && heir < 0 && t->next->plan.outline->integrates)
        give_up_mean(t->next, wave);
    /* A learner whose lines are only observed may not hold a constant. */
    for (int32_t k = 0; k < wave->part->line_count; k++)
        for (rc_wave *source = first; source < end && !(needs_warm_up && wave->lines[k].angle == 0); source++)
            found |= fill_line(t, wave, k, source);
    if (found)
        rc_wave_adopt(wave);
    if (found && needs_warm_up && wave->part->warm_up > t->warm_up)
        t->warm_up = wave->part->warm_up;
    if (heir >= 0 && t->old->playing && t->old->waiting > t->warm_up)
        t->warm_up = t->old->waiting;
    for (rc_wave *source = first; source < end; source++)
        source->carried |= source->part->signal == heir;
}

/* Adds all that no new learner has taken to the fade, with what was fading already. */
static void add_the_rest(transfer *t)
{
    const rc_controller *old = t->old;
    const int32_t count = t->next->plan.outline->fade_steps;
    rc_real *fade = t->next->fade;
    for (const rc_wave *source = old->waves; source < old->waves + old->plan.part_count; source++) {
        for (int32_t n = 0; source->part->length && !source->carried && n < count; n++)
            fade[n] += heard_table(old, source, t->pace * RC(n));
        for (int32_t k = 0; k < source->part->line_count; k++)
            if (*mark(source, k) == 0)
                add_line(fade, count, heard_line(old, source, k, 0),
                         t->pace * source->lines[k].angle * updates_a_step(old, source));
    }
    /* Of a correction with no record only the mean is known, which may be holding a load. */
    for (int32_t n = 0; !is_recorded(old) && !t->inherits && !old->playing && n < count; n++)
        fade[n] += old->mean;
    for (int32_t n = 0; n < count && t->pace * RC(n) < RC(old->fade_end - old->fade_at); n++)
        fade[n] += (old->kept_weight + old->newest_weight) * old->fade[old->fade_at + (int32_t)(t->pace * RC(n))];
}

static void copy_past(rc_controller *next, int32_t signal, const rc_controller *old, int32_t source)
{
    const rc_signal *to = &next->plan.network->signals[signal], *from = &old->plan.network->signals[source];
    const rc_cursor *cursor = &old->state.cursors[source];
    /* The oldest value fills what the source does not remember. */
    for (int32_t lag = 0, at = cursor->head; lag < to->length; lag++) {
        const rc_real value = old->state.memory[from->offset + at];
        next->state.memory[to->offset + lag] = isfinite(value) || to->input >= 0 ? value : 0;
        if (lag + 1 < from->length && ++at == from->length)
            at = 0;
    }
    if (cursor->misses >= 0 || (cursor->misses == RC_LATCHED && to->latch))
        next->state.cursors[signal].misses = cursor->misses;
}

/* Puts what has been adopted into the network, whose rings have their heads at the start. */
static void load_learners(const transfer *t)
{
    rc_controller *next = t->next;
    const rc_network *network = next->plan.network;
    for (rc_wave *wave = next->waves; wave < next->waves + next->plan.part_count; wave++) {
        /* The correction may be an interpolation of the signal's recent past. */
        const rc_signal *played = &network->signals[wave->part->signal];
        const int is_new = wave->kept.filled && t->sources[wave->part->signal] < 0;
        for (int32_t lag = 0; is_new && lag < played->length && lag < RC_MARGIN; lag++)
            next->state.memory[played->offset + lag] = rc_wave_ahead(wave, &wave->kept, RC(-lag));
        for (int32_t k = 0; k < 2 * wave->part->line_count; k++) {
            const int32_t signal = k % 2 ? wave->lines[k / 2].imag : wave->lines[k / 2].real;
            const rc_real value = wave->kept.values[RC_LINE_VALUES * (k / 2) + k % 2];
            if (signal >= 0)
                next->state.memory[network->signals[signal].offset] = value;
        }
    }
}

/* A schedule can span several samples, and what was learned belongs to its place in it. */
static int32_t first_tick(const rc_controller *next, const rc_controller *old)
{
    const rc_outline *a = next->plan.outline, *b = old->plan.outline;
    const int same = next->plan.network->period == old->plan.network->period &&
                     a->ticks_per_step == b->ticks_per_step && a->steps_per_sample == b->steps_per_sample;
    return same ? old->state.tick : 0;
}

/* The new network's state for its first step. */
static void inherit(transfer *t)
{
    rc_controller *next = t->next;
    const rc_network *network = next->plan.network;
    for (int32_t i = 0; i < network->signal_count; i++) {
        const int learned = t->sources[i] >= 0 && next->plan.traits[i].learned;
        const int is_absent = i == next->plan.outline->feedback && !network->signals[i].term_count;
        rc_clear(network, &next->state, i);
        if (t->sources[i] >= 0 && !is_absent && (!learned || can_keep(t))) {
            copy_past(next, i, t->old, t->sources[i]);
            t->inherits |= learned;
        }
    }
    for (int32_t i = 0; i < next->plan.part_count; i++)
        rc_controller_join(next, &next->plan.parts[i]);
    next->state.tick = first_tick(next, t->old);
    if (!t->inherits && !next->follower)
        rc_controller_centre(next);
}

typedef struct {
    rc_real level;      /* what follows from the baseline, the bias and the reference's level */
    rc_real base;       /* and with it the feedforward of a wave */
    rc_real correction; /* the rest of the demand */
} demand;

/* The next demand, if the error stayed as it is. The controller takes that step. */
static demand coast(rc_controller *controller)
{
    const rc_outline *outline = controller->plan.outline;
    rc_follower *follower = controller->follower;
    demand parts;
    /* A lost sample would do as well for the baseline, but an estimate of the disturbance would jump at it. */
    const rc_real measurement = controller->setpoint - rc_read(controller, outline->error);
    /* A follower cannot take a step back, so it sits this one out. */
    controller->follower = 0;
    rc_controller_step(controller, outline->wave ? RC_NAN : measurement, RC_NAN);
    controller->follower = follower;
    parts.correction = controller->correction - controller->constant;
    parts.base = rc_read(controller, outline->demand < 0 ? outline->output : outline->demand) -
                 rc_read(controller, outline->correction) + controller->bias + controller->constant;
    parts.level = controller->bias + rc_read(controller, outline->feedback) +
                  outline->feedforward * controller->setpoint;
    return parts;
}

/* The same, but the step is undone. */
static demand try_first_step(transfer *t)
{
    rc_controller *next = t->next;
    const rc_controller before = *next;
    const demand parts = coast(next);
    *next = before;
    inherit(t);
    for (rc_wave *wave = next->waves; wave < next->waves + next->plan.part_count; wave++) {
        const int32_t every = ticks_an_update(next, wave), wait = (every - next->state.tick % every) % every;
        rc_wave_turn(wave, &wave->kept);
        for (int32_t tick = wait; tick < next->plan.outline->ticks_per_step; tick += every)
            rc_wave_rewind(wave, &wave->kept);
        if (wave->kept.filled)
            rc_wave_adopt(wave);
        wave->newest.filled = 0;
    }
    return parts;
}

/* Returns what is left of a constant after a learner that can hold one has been given it. */
static rc_real give_constant(transfer *t, rc_real constant)
{
    for (rc_wave *wave = t->next->waves; wave < t->next->waves + t->next->plan.part_count; wave++) {
        const int is_new = t->warm_up && wave->kept.filled && t->sources[wave->part->signal] < 0;
        int given = is_new;
        for (int32_t n = 0; is_new && n < wave->part->length; n++)
            wave->kept.values[n] += constant;
        for (int32_t k = 0; !given && !wave->part->warm_up && k < wave->part->line_count; k++)
            if ((given = wave->lines[k].angle == 0))
                wave->kept.values[RC_LINE_VALUES * k] += constant;
        if (given) {
            rc_wave_adopt(wave);
            return 0;
        }
    }
    return constant;
}

/* Over the full length whatever the fade, since a part of a period has a mean that is no load. */
static rc_real mean_of_fade(const rc_controller *next)
{
    const int32_t count = next->plan.outline->fade_steps;
    const rc_phasor turn = rc_turned_by(RC_TURN / RC(count ? count : 1));
    rc_phasor window = {1, 0};
    rc_real sum = 0;
    for (int32_t n = 0; n < count; n++, window = rc_times(window, turn))
        sum += (1 - window.real) * next->fade[n] / RC(count);
    return sum;
}

static void taper_fade(rc_controller *next, rc_real constant)
{
    for (int32_t n = 0; n < next->fade_end; n++) {
        const rc_real left = 1 - RC(n) / RC(next->fade_end);
        const rc_real value = (next->fade[n] + constant) * left * left * (3 - 2 * left);
        next->fade[n] = isfinite(value) ? value : 0;
    }
}

static void pass_follower_on(transfer *t)
{
    rc_controller *next = t->next, *old = t->old;
    rc_follower *follower = next->follower, *before = old->follower;
    const int is_alike = follower && follower->phasing->source == before->phasing->source;
    for (int32_t k = 0; k < before->learned; k++)
        before->newest[k] = old->newest_weight * before->newest[k] + old->kept_weight * before->kept[k];
    if (is_alike && learners_are_sound(old)) {
        t->inherits = 1;
        if (follower->kind->inherit(follower, before))
            return;
    }
    if (t->pace == 1)
        before->kind->foresee(before, before->learned ? 1 : old->newest_weight + old->kept_weight, next->fade,
                              next->plan.outline->fade_steps);
}

static void gather(transfer *t)
{
    rc_controller *next = t->next, *old = t->old;
    rc_controller_catch(old);
    for (rc_wave *source = old->waves; source < old->waves + old->plan.part_count; source++) {
        rc_wave_turn(source, &source->kept);
        rc_wave_turn(source, &source->newest);
        source->carried = 0;
        for (int32_t k = 0; k < source->part->line_count; k++)
            *mark(source, k) = 0;
    }
    for (int32_t n = 0; n < next->plan.outline->fade_steps; n++)
        next->fade[n] = 0;
    for (int32_t i = 0; can_keep(t) && i < next->plan.part_count; i++)
        if (is_recorded(old))
            adopt(t, &next->waves[i]);
        else
            adopt_inherited_lines(t, &next->waves[i]);
    for (int32_t i = 0; can_keep(t) && !is_recorded(next) && i < old->plan.part_count; i++)
        mark_inherited(t, &old->waves[i]);
    add_the_rest(t);
    if (old->follower)
        pass_follower_on(t);
    load_learners(t);
    const int32_t period = next->plan.outline->mean_steps;
    /* The change from one wave to another is an error that does not repeat. */
    if (old->plan.outline->wave != next->plan.outline->wave && next->plan.outline->stands_alone)
        t->warm_up = 2 * (period < INT32_MAX / 4 ? period : INT32_MAX / 4);
}

void rc_take_over(rc_controller *next, rc_controller *old, const rc_handover *how)
{
    const rc_outline *outline = next->plan.outline;
    const rc_signal *output = rc_output(next);
    transfer t = {next, old, how->sources, old->plan.outline->step_rate / outline->step_rate, 0, 0};
    if (!old->started)
        return;
    rc_controller_reset(next);
    next->cleared = RC_UNCLEARED;
    next->started = 1;
    next->setpoint = old->setpoint;
    inherit(&t);
    gather(&t);
    /* A correction for another wave would make its motion. */
    const int32_t fade_steps = old->plan.outline->wave == outline->wave ? how->fade_steps : outline->blend_steps;
    next->fade_end = fade_steps && fade_steps < outline->fade_steps ? fade_steps : outline->fade_steps;
    next->playing |= t.warm_up > 0;
    next->waiting = t.warm_up;

    const demand first = try_first_step(&t);
    if (old->plan.outline->wave && old->plan.outline->remembers && !old->playing)
        old->playing = old->waiting = 1;
    demand last = coast(old);
    /* The old command counts, but where the new limits clamp the old demand to it too. */
    if (rc_clamp(last.base + last.correction, output->low, output->high) != old->command)
        last.base = old->command - last.correction;
    rc_real gap = last.base - first.base, fading = 0;
    if (outline->integrates) {
        fading = -mean_of_fade(next);
        next->bias = gap - fading;
    } else {
        next->bias = how->holds ? last.level - first.level : how->across;
        fading = give_constant(&t, gap - next->bias);
    }
    load_learners(&t);
    taper_fade(next, fading);
    next->step = old->follower || next->follower ? 0 : last.correction - first.correction;
    next->stepping = next->fade_end < RC_SHORT_BLEND ? next->fade_end + 1 : RC_SHORT_BLEND;
    next->mean = next->kept_mean = t.inherits || t.warm_up ? old->mean : 0;
    next->command = rc_clamp(old->command, output->low, output->high);
    next->correction = old->correction;
}
