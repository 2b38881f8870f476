#include "rc_guard.h"

#include <string.h>

#include "rc_math.h"

#define CREST 3        /* the peak of a steady error over its level */
#define MOST_EXCUSES 2 /* spans in a row; after that the model is no longer believed */
#define RINGING RC(0.8) /* of a learner's start, what is left after a window */

static void empty_meter(rc_meter *meter)
{
    meter->origin = meter->sum = meter->squares = 0;
    meter->count = 0;
}

/* From the first value, so that an offset costs no digits. */
static void measure(rc_meter *meter, rc_real value)
{
    if (RC_SELDOM(!meter->count++))
        meter->origin = value;
    value -= meter->origin;
    meter->sum += value;
    meter->squares += value * value;
}

static rc_real energy(const rc_meter *meter)
{
    return meter->count ? rc_max(meter->squares - meter->sum * (meter->sum / RC(meter->count)), 0) : 0;
}

static rc_real level_of(const rc_meter *meter)
{
    return meter->count ? rc_sqrt(energy(meter) / RC(meter->count)) : 0;
}

/* Whether the level over `length` samples will be above `level`, whatever the rest of them are. */
static inline int exceeds(const rc_meter *meter, rc_real level, int32_t length)
{
    const rc_real most = level * level * RC(length);
    return RC_SELDOM(meter->squares > most) && energy(meter) > most;
}

static rc_real mean_of(const rc_meter *meter)
{
    return meter->count ? meter->origin + meter->sum / RC(meter->count) : 0;
}

/* With the mean. */
static rc_real total_of(const rc_meter *meter)
{
    const rc_real mean = mean_of(meter), level = level_of(meter);
    return rc_sqrt(mean * mean + level * level);
}

static void begin_span(rc_guard *guard)
{
    empty_meter(&guard->span);
    empty_meter(&guard->correction);
    guard->excuses = guard->is_excused ? guard->excuses + 1 : 0;
    guard->is_excused = 0;
}

static void begin_stage(rc_guard *guard, rc_stage stage)
{
    guard->stage = stage;
    guard->newness = 1;
    guard->excused = 0;
    guard->tried = RC_INFINITY;
    guard->is_excused = guard->skipped = guard->trials = 0;
    empty_meter(&guard->window);
    begin_span(guard);
}

void rc_guard_interrupt(rc_guard *guard)
{
    begin_stage(guard, RC_WATCHING);
    guard->reached = RC_INFINITY;
}

void rc_guard_reset(rc_guard *guard)
{
    memset(guard, 0, sizeof *guard);
    guard->level = guard->uncorrected = RC_NAN;
    rc_guard_interrupt(guard);
}

void rc_guard_take_over(rc_guard *guard, const rc_guard *old)
{
    const rc_real level = old->level, uncorrected = old->uncorrected;
    rc_guard_reset(guard);
    guard->level = level;
    guard->uncorrected = uncorrected;
    guard->retuned = 4 * RC_PATIENCE;
}

rc_play rc_guard_play(const rc_guard *guard)
{
    if (guard->stage == RC_TRYING_NOTHING || guard->trip == RC_WITHDRAWN)
        return RC_NOTHING;
    return guard->stage == RC_TRYING_KEPT || guard->trip == RC_ROLLED_BACK ? RC_KEPT : RC_LEARNING;
}

static int32_t window_length(const rc_protection *protection)
{
    return protection->span * protection->spans;
}

/* Until a change of the correction has reached the sensor. */
static int32_t blind_samples(const rc_controller *controller, const rc_protection *protection)
{
    const rc_outline *outline = controller->plan.outline;
    return protection->dead_time + outline->blend_steps / outline->steps_per_sample;
}

void rc_guard_forget(rc_guard *guard, const rc_controller *controller, const rc_protection *protection)
{
    rc_guard_interrupt(guard);
    guard->uncorrected = RC_NAN;
    guard->skipped = controller->started ? blind_samples(controller, protection) + 1 : 0;
}

static void begin_trial(rc_guard *guard, const rc_controller *controller, const rc_protection *protection,
                        rc_stage stage, rc_real suspect)
{
    begin_stage(guard, stage);
    guard->suspect = suspect;
    guard->skipped = blind_samples(controller, protection);
}

/* Returns whether it is the second time. */
static int convict(rc_guard *guard, rc_real level)
{
    const int again = guard->probation > 0;
    if (!guard->counts)
        return 0;
    /* An instability grows back in about the time that it took before. */
    guard->probation = RC_PATIENCE + 4 * guard->kept_age;
    guard->convicted_at = level;
    return again;
}

static void end_trial(rc_guard *guard, rc_controller *controller, const rc_protection *protection, rc_real level,
                      int wins)
{
    const int nothing_wins = guard->stage == RC_TRYING_NOTHING && wins;
    if (guard->stage == RC_TRYING_KEPT) {
        guard->kept_wins = wins;
        if (rc_min(level, guard->suspect) > RC_ALIKE * guard->uncorrected) {
            begin_trial(guard, controller, protection, RC_TRYING_NOTHING, rc_min(level, guard->suspect));
            return;
        }
    } else {
        guard->uncorrected = wins ? rc_min(level, guard->uncorrected) : level;
    }
    begin_stage(guard, RC_WATCHING);
    if (nothing_wins || !protection->rolls_back) {
        if (nothing_wins && (guard->held || convict(guard, level)))
            guard->trip = RC_WITHDRAWN;
        guard->reached = guard->kept_level = level;
        guard->kept_size = 0;
        rc_controller_forget(controller, 1);
    } else if (guard->kept_wins) {
        guard->trip = convict(guard, level) ? RC_ROLLED_BACK : RC_UNTRIPPED;
    } else if (!guard->held) {
        guard->reached = RC_INFINITY;
        rc_controller_take_back(controller);
    }
}

/* A trial goes on while its level falls, as that of a resonance does that has been excited. */
static void judge_trial(rc_guard *guard, rc_controller *controller, const rc_protection *protection)
{
    if (exceeds(&guard->window, RC_GROWTH * guard->suspect, window_length(protection))) {
        end_trial(guard, controller, protection, level_of(&guard->window), 0);
    } else if (guard->window.count == window_length(protection)) {
        const rc_real level = guard->level = level_of(&guard->window);
        /* A machine that has stalled has no ripple either. */
        const int wins =
            RC_ALIKE * level < guard->suspect && total_of(&guard->window) < RC_ALIKE * guard->suspect_total;
        const int falls = level < RC(0.9) * guard->tried && ++guard->trials < RC_PATIENCE;
        guard->tried = level;
        empty_meter(&guard->window);
        if (wins || !falls)
            end_trial(guard, controller, protection, level, wins);
    }
}

/* The error differs from the uncorrected one by no more than the correction can move the plant. */
static void estimate_uncorrected(rc_guard *guard, const rc_controller *controller, const rc_protection *protection)
{
    const rc_real level = level_of(&guard->span), size = level_of(&guard->correction);
    const rc_real most = protection->most_gain * size, least = protection->least_gain * size;
    if (isnan(guard->uncorrected)) {
        guard->uncorrected = controller->restored ? RC_INFINITY : level;
        guard->kept_level = level;
        guard->kept_total = total_of(&guard->span);
    }
    /* A restored correction begins only once the phase is known. */
    const int is_unheard = controller->restored && size == 0;
    /* What is left of another design's correction may be at other lines, and the error takes time to come back. */
    if (!is_unheard && guard->retuned <= 3 * RC_PATIENCE)
        guard->uncorrected = rc_min(guard->uncorrected, level + most);
    /* In an unstable loop all of these grow together, so it rises only where one of them is by far the larger. */
    if (guard->excused == 0 && level > RC_MODEL_ERROR * RC_MODEL_ERROR * protection->peak_gain * size)
        guard->uncorrected = rc_max(guard->uncorrected, level - most);
    if (least > RC_MODEL_ERROR * level)
        guard->uncorrected = rc_max(guard->uncorrected, least - level);
}

/* Against the least that the limit and the ceiling of watch_growth can be, which is quickly told. */
static inline int may_have_grown(const rc_guard *guard, const rc_protection *protection)
{
    return exceeds(&guard->window, RC_GROWTH * guard->reached, window_length(protection)) ||
           exceeds(&guard->span, RC_ALIKE * RC_ALIKE * guard->uncorrected, protection->span);
}

static void watch_growth(rc_guard *guard, rc_controller *controller, const rc_protection *protection,
                         rc_allowance allowance, rc_real error)
{
    const int rolls_back = protection->rolls_back;
    const rc_real share = guard->retuned ? rc_max(protection->residual, RC_NEGLIGIBLE) : RC_NEGLIGIBLE;
    const rc_real reached = rc_max(rc_max(share * guard->uncorrected, allowance.resolution), guard->reached);
    /* With no correction to go back to, a trial costs all that was learned, so it waits for the ceiling. */
    const rc_real limit = rolls_back ? rc_max(RC_GROWTH * reached, guard->excused) : RC_INFINITY;
    const rc_real high = rc_max(isfinite(reached) ? RC_ALIKE * reached : 0, guard->excused);
    const rc_real ceiling = rc_max(high, (guard->probation ? RC_ALIKE * RC_ALIKE : RC_GROWTH) * guard->uncorrected);
    const int is_over = exceeds(&guard->span, ceiling, protection->span);
    if (!is_over && !exceeds(&guard->window, limit, window_length(protection)))
        return;

    const rc_meter *meter = is_over ? &guard->span : &guard->window;
    /* A burst is caught at its start, when only its newest sample shows how large it is. */
    const rc_real level = rc_max(level_of(meter), rc_abs(error - mean_of(meter)) / CREST);
    const rc_real size = level_of(&guard->correction);
    const rc_real grown = is_over ? size - guard->kept_size : 0;
    const rc_real moved = rolls_back ? rc_max(rc_controller_distance(controller), grown) : size;
    const rc_real excess = level - (rolls_back ? guard->kept_level : guard->uncorrected);
    const int is_blameless = RC_MODEL_ERROR * protection->peak_gain * moved < excess;
    const rc_real step = allowance.step + guard->newness * rc_abs(guard->standing);
    const int is_explained = total_of(meter) < guard->kept_total || excess < step;
    if (is_explained || (is_blameless && guard->excuses < MOST_EXCUSES)) {
        guard->excused = RC_ALIKE * level;
        guard->is_excused |= !is_explained;
        return;
    }
    guard->held = guard->kept_wins = 0;
    guard->counts = level > allowance.novelty;
    guard->suspect_total = total_of(meter);
    begin_trial(guard, controller, protection, rolls_back ? RC_TRYING_KEPT : RC_TRYING_NOTHING,
                is_over ? ceiling : limit);
}

/* A correction that is only played cannot grow, but it can come to do harm. */
static void watch_harm(rc_guard *guard, rc_controller *controller, const rc_protection *protection,
                       rc_allowance allowance)
{
    const rc_real harmless = rc_max(rc_max(allowance.resolution, allowance.novelty), guard->uncorrected);
    if (guard->window.count < window_length(protection) ||
        level_of(&guard->window) <= (guard->trip ? RC_ALIKE : RC_GROWTH) * harmless)
        return;
    guard->held = 1;
    guard->kept_wins = 0;
    guard->suspect_total = total_of(&guard->window);
    begin_trial(guard, controller, protection, RC_TRYING_NOTHING, level_of(&guard->window));
}

static void close_window(rc_guard *guard, rc_controller *controller)
{
    const rc_real level = guard->level = level_of(&guard->window);
    const int is_held = controller->play != RC_LEARNING;
    guard->reached = guard->excused > 0 || is_held ? level : rc_min(guard->reached, level);
    guard->kept_age += guard->kept_age < INT32_MAX / 8;
    if (level <= RC_ALIKE * guard->reached) {
        rc_controller_keep(controller);
        guard->kept_level = level;
        guard->kept_total = total_of(&guard->window);
        guard->kept_size = level_of(&guard->correction);
        guard->kept_age = 0;
    }
    if (!controller->playing) {
        guard->retuned -= guard->retuned > 0;
        guard->probation -= guard->probation > 0;
        if (RC_GROWTH * RC_GROWTH * level < guard->convicted_at)
            guard->probation = 0;
    }
    guard->newness = controller->playing ? 1 : RINGING * guard->newness;
    guard->excused = 0;
    empty_meter(&guard->window);
}

int rc_guard_measure(rc_guard *guard, const rc_controller *controller, const rc_protection *protection)
{
    if (RC_SELDOM(guard->skipped)) {
        guard->skipped--;
        return 0;
    }
    const rc_real error = rc_error(controller);
    measure(&guard->window, error);
    if (RC_SELDOM(guard->stage != RC_WATCHING))
        return 1;
    measure(&guard->span, error);
    measure(&guard->correction, controller->correction);
    return RC_SELDOM(guard->span.count >= protection->span) || RC_SELDOM(controller->playing) ||
           (protection->guarded && may_have_grown(guard, protection));
}

RC_RARE void rc_guard_judge(rc_guard *guard, rc_controller *controller, const rc_protection *protection,
                            rc_allowance allowance)
{
    if (guard->stage != RC_WATCHING) {
        judge_trial(guard, controller, protection);
        return;
    }
    if (protection->guarded && !controller->playing)
        watch_growth(guard, controller, protection, allowance, rc_error(controller));
    else if (protection->guarded && protection->rolls_back && controller->play == RC_KEPT)
        watch_harm(guard, controller, protection, allowance);
    if (guard->span.count < protection->span) /* as it is when a trial has begun */
        return;
    estimate_uncorrected(guard, controller, protection);
    guard->standing = mean_of(&guard->span);
    if (guard->window.count == window_length(protection))
        close_window(guard, controller);
    begin_span(guard);
}
