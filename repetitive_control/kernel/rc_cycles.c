/* One joint's corrections for the programs of its schedule. */
#include "rc_cycles.h"

#include "rc_guard.h"
#include "rc_math.h"

#define CONSTANT (-1)
#define STANDING (-2)
#define SUDDEN_BLEND 4 /* steps in which a correction goes that the motion has left */

static int32_t cycles_size(const rc_phasing *phasing)
{
    return (phasing->count + 2) * RC_ROWS * rc_sheet_length(phasing);
}

static void cycles_init(rc_follower *follower, rc_real *storage)
{
    ((rc_cycles *)follower)->rows = storage;
}

/* By a cubic through four samples, whose gain is nowhere above 1. */
rc_real rc_row_at(const rc_cycles *cycles, int32_t sheet, int32_t row, rc_real place)
{
    const rc_real *values = rc_row(cycles, sheet, row);
    const int32_t last = cycles->schedule.sheets[sheet].length - 1;
    place = rc_clamp(place, 0, RC(last));
    const int32_t at = (int32_t)place;
    const rc_real x = place - RC(at), here = values[at];
    if (x == 0)
        return here;
    const rc_real before = values[at - (at > 0)] - here, next = values[at + 1] - here;
    const rc_real after = values[at + 1 + (at + 1 < last)] - here;
    return here + x * ((2 - x) * ((x - 1) * before + 3 * (x + 1) * next) + (x * x - 1) * after) / 6;
}

void rc_cycles_forget(rc_cycles *cycles)
{
    const rc_schedule none = {{{0}}, -1, -1, 0, 0, -1, 0, INT32_MAX, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0};
    cycles->schedule = none;
    cycles->schedule.untriggered = cycles->follower.phasing->source == RC_TRIGGER ? INT32_MAX : 0;
    cycles->schedule.unsure = cycles->follower.phasing->length / 4;
    for (int32_t k = 0; k < RC_PUPILS; k++)
        cycles->pupils[k].sheet = -1;
    cycles->follower.on_trial = 0;
}

static void cycles_clear(rc_follower *follower, int restart)
{
    rc_cycles *cycles = (rc_cycles *)follower;
    const int32_t still = cycles->schedule.still;
    rc_cycles_forget(cycles);
    cycles->fresh = 1;
    cycles->source = CONSTANT;
    cycles->blending = cycles->uneven = 0;
    cycles->offset = cycles->home = cycles->own = cycles->start = 0;
    if (restart)
        cycles->before = RC_NAN;
    else
        cycles->schedule.still = still;
}

void rc_cycles_begin(rc_cycles *cycles, int32_t sheet)
{
    rc_pupil *chosen = cycles->pupils;
    for (rc_pupil *pupil = cycles->pupils; pupil < cycles->pupils + RC_PUPILS; pupil++) {
        pupil->sheet = pupil->sheet == sheet ? -1 : pupil->sheet;
        if (pupil->sheet < 0 || (chosen->sheet >= 0 && pupil->next < chosen->next))
            chosen = pupil;
    }
    chosen->sheet = sheet;
    chosen->next = -cycles->follower.phasing->delay;
    chosen->fading_from = -1;
    chosen->standing = RC_NAN;
    cycles->entries[sheet] = cycles->own;
    cycles->learns = 1;
    cycles->squared_error = cycles->squared_change = 0;
}

/* The filters look ahead, so a motion that may be abrupt reaches back into the end of the run before it. */
void rc_cycles_lose_way(rc_cycles *cycles)
{
    for (rc_pupil *pupil = cycles->pupils; pupil < cycles->pupils + RC_PUPILS; pupil++)
        if (pupil->sheet >= 0 && pupil->fading_from < 0 && pupil->sheet != cycles->schedule.writing)
            pupil->fading_from = pupil->next > 0 ? pupil->next : 0;
}

static void end_own_trial(rc_follower *follower, rc_verdict *verdict, rc_real level)
{
    const int wins = RC_ALIKE * level < verdict->suspect;
    if (verdict->trial == RC_TRYING_NOTHING) {
        verdict->uncorrected = level;
        follower->trip = wins ? RC_WITHDRAWN : follower->trip;
    } else if (wins && verdict->probation) {
        follower->trip = RC_ROLLED_BACK;
    } else if (wins) {
        verdict->probation = RC_PATIENCE;
    } else {
        verdict->reached = level;
    }
    verdict->trial = RC_WATCHING;
}

/* The rule of rc_guard.h, with a run for a window. Programs differ in their errors, so each has levels of its own. */
static void judge(rc_cycles *cycles, rc_verdict *verdict, rc_real level, rc_real moved, rc_real novelty)
{
    rc_follower *follower = &cycles->follower;
    const rc_real limit = RC_GROWTH * rc_max(verdict->reached, rc_max(RC_NEGLIGIBLE * verdict->uncorrected, novelty));
    const int is_harmful = level > RC_ALIKE * verdict->uncorrected, is_held = follower->trip || !cycles->learns;
    int is_good = 0;
    if (verdict->trial != RC_WATCHING) {
        end_own_trial(follower, verdict, level);
    } else if (is_held) {
        verdict->trial = is_harmful && follower->trip != RC_WITHDRAWN ? RC_TRYING_NOTHING : RC_WATCHING;
    } else if (level <= limit) {
        verdict->reached = rc_min(verdict->reached, level);
        verdict->probation -= verdict->probation > 0;
        is_good = level <= RC_ALIKE * verdict->reached;
    } else if (RC_MODEL_ERROR * follower->protection->peak_gain * moved < level - verdict->reached) {
        verdict->reached = level;
        is_good = 1;
    } else if (is_harmful || (verdict->last > limit && level > verdict->last)) { /* a lesson mends any other cause */
        verdict->trial = RC_TRYING_KEPT;
    }
    verdict->suspect = verdict->last = level;
    verdict->good = is_good ? RC_PLAYED : RC_GOOD;
}

/*
 * The error that a pause of another length explains. The correction leads the next run, so it has then set out too
 * early or not at all, for about as long as a blend. That shows at the end of one run and at the start of the next.
 */
static rc_real explained_by_pause(rc_cycles *cycles, int32_t old, int32_t samples)
{
    const int32_t length = cycles->schedule.sheets[old].length, was_uneven = cycles->uneven;
    const rc_real at_start = cycles->entries[cycles->schedule.writing] - cycles->entries[old];
    const rc_real at_end = cycles->own - rc_row(cycles, old, RC_TAUGHT)[length - 1];
    cycles->uneven = samples != length;
    const rc_real missed = rc_max(was_uneven ? rc_abs(at_start) : 0, cycles->uneven ? rc_abs(at_end) : 0);
    const rc_real level = cycles->follower.protection->peak_gain * missed * rc_sqrt(RC_SHORT_BLEND / RC(samples));
    return rc_min(level, cycles->verdicts[old].uncorrected / (2 * RC_GROWTH));
}

void rc_cycles_finish(rc_cycles *cycles, int32_t sheet, int32_t old, int32_t samples)
{
    const rc_protection *protection = cycles->follower.protection;
    const rc_real level = rc_sqrt(cycles->squared_error / RC(samples));
    rc_verdict verdict = {level, level, level, 0, RC_PLAYED, RC_WATCHING, 0};
    if (old >= 0 && protection && protection->guarded) {
        verdict = cycles->verdicts[old];
        /* A run at another pace, or with another reference, needs a correction that differs by as much. */
        const rc_sheet *before = &cycles->schedule.sheets[old];
        const rc_real novelty = 2 * verdict.uncorrected * (before->shifted / RC(samples)) +
                                rc_sqrt(before->misfit / RC(samples)) + explained_by_pause(cycles, old, samples);
        judge(cycles, &verdict, level, rc_sqrt(cycles->squared_change / RC(samples)), novelty);
        cycles->follower.on_trial = verdict.trial != RC_WATCHING;
    }
    if (sheet >= 0) {
        cycles->verdicts[sheet] = verdict;
        cycles->standing[sheet] = old < 0 ? RC_NAN : cycles->standing[old];
    } else if (old >= 0 && protection) {
        verdict.good = cycles->verdicts[old].good;
        cycles->verdicts[old] = verdict;
    }
    for (rc_pupil *pupil = cycles->pupils; pupil < cycles->pupils + RC_PUPILS; pupil++)
        if (pupil->sheet == cycles->schedule.writing && sheet < 0)
            pupil->sheet = -1;
}

static rc_play wish_for(const rc_cycles *cycles, int32_t sheet)
{
    const int32_t trial = sheet < 0 ? RC_WATCHING : cycles->verdicts[sheet].trial;
    if (cycles->follower.trip == RC_WITHDRAWN || trial == RC_TRYING_NOTHING)
        return RC_NOTHING;
    return cycles->follower.trip || trial == RC_TRYING_KEPT ? RC_KEPT : RC_LEARNING;
}

/* The row of a sheet that is to be played; -1 for none. */
static int32_t row_to_play(const rc_cycles *cycles, int32_t sheet)
{
    const int32_t own = (int32_t)wish_for(cycles, sheet), imposed = cycles->follower.imposed;
    const int32_t play = imposed > own ? imposed : own;
    return play == RC_NOTHING ? -1 : play == RC_KEPT ? cycles->verdicts[sheet].good : RC_TAUGHT;
}

static int is_being_taught(const rc_cycles *cycles, int32_t sheet)
{
    int found = 0;
    for (int32_t k = 0; k < RC_PUPILS; k++)
        found |= cycles->pupils[k].sheet == sheet;
    return found;
}

/*
 * A correction leads its motion, so the end of a sheet has learned to set out on the run that followed it. Where the
 * pause is longer this time, that would hold the joint beside its place. NaN while the sheet itself will do.
 */
static rc_real standing_correction(const rc_cycles *cycles)
{
    const rc_schedule *schedule = &cycles->schedule;
    const int32_t sheet = schedule->fits ? schedule->best : schedule->rests_at_start ? -1 : schedule->rests_on;
    if (sheet < 0 || !schedule->still || cycles->follower.plan->outline->integrates ||
        row_to_play(cycles, sheet) != RC_TAUGHT)
        return RC_NAN;
    const rc_sheet *own = &schedule->sheets[sheet];
    return !schedule->fits || own->place > RC(own->length - 1) ? cycles->standing[sheet] : RC_NAN;
}

/*
 * A run begins with a step of the correction, where that should have led the motion or is on its way from the run
 * before. Smoothed away, it would be missing in every run. This is the part that the sheet has not learned, negated.
 */
static rc_real unlearned_step(const rc_cycles *cycles, int32_t sheet, rc_real wanted)
{
    const rc_real step = wanted - cycles->own, learned = wanted - cycles->entries[sheet];
    return rc_clamp(step, rc_min(learned, 0), rc_max(learned, 0)) - step;
}

static rc_real cycles_play(rc_follower *follower, rc_real newest, rc_real kept)
{
    rc_cycles *cycles = (rc_cycles *)follower;
    const rc_schedule *schedule = &cycles->schedule;
    const int is_running = schedule->writing >= 0, integrates = follower->plan->outline->integrates;
    const int rests = !schedule->fits && schedule->rests_on >= 0 && !is_being_taught(cycles, schedule->rests_on);
    const int32_t sheet = schedule->fits ? schedule->best : rests ? schedule->rests_on : -1;
    const rc_real standing = standing_correction(cycles);
    const int stands = !isnan(standing);
    const int32_t row = sheet < 0 ? -1 : row_to_play(cycles, sheet);
    const int32_t source = stands ? STANDING : row < 0 ? CONSTANT : sheet * RC_ROWS + row;
    const rc_real place = schedule->fits ? schedule->sheets[sheet].place : schedule->rests_at_start ? 0 : RC_INFINITY;
    const int is_dropped = (sheet >= 0 && row < 0) || follower->trip == RC_WITHDRAWN;

    follower->wish = wish_for(cycles, sheet);
    /* A run that has ended is held where it is. So is one that has left its motion, if a baseline counts on that. */
    if (!is_running || rests || follower->phasing->carries)
        cycles->home = cycles->source == CONSTANT ? cycles->home : cycles->own;
    const rc_real wanted = is_dropped ? 0
                           : stands   ? standing
                           : row < 0  ? cycles->home
                                      : rc_row_at(cycles, sheet, row, place);
    if (source != cycles->source || (is_dropped && cycles->home != 0) || (is_running && !schedule->sample)) {
        const rc_real last = row >= 0 && !rests && !stands ? rc_row_at(cycles, sheet, row, place - 1) : wanted;
        cycles->offset = cycles->own - last;
        if (schedule->fits && !schedule->sample && row >= 0 && !stands && !integrates)
            cycles->offset = unlearned_step(cycles, sheet, wanted);
        cycles->blending = !is_running || rests ? follower->plan->outline->blend_steps
                           : row < 0            ? SUDDEN_BLEND
                                                : RC_SHORT_BLEND;
        cycles->blending = stands && !rests ? SUDDEN_BLEND : cycles->blending;
        /* An integrator holds the other side of a constant, and would take long to let go of it. */
        if (integrates && !is_dropped && (!is_running || rests || !schedule->sample))
            cycles->blending = 0;
        cycles->home = is_dropped ? 0 : cycles->home;
    }
    cycles->source = source;
    if (cycles->blending)
        cycles->offset -= cycles->offset / RC(cycles->blending--);
    cycles->own = isfinite(wanted + cycles->offset) ? wanted + cycles->offset : 0;

    const rc_real value = (newest + kept) * cycles->own;
    if (is_running) {
        const int32_t best = schedule->best;
        const rc_real good =
            best < 0 ? value : rc_row_at(cycles, best, cycles->verdicts[best].good, schedule->sheets[best].place);
        const rc_real rows[RC_ROWS] = {follower->reference, value, value, good}, change = rc_bounded(value - good);
        for (int32_t k = 0; k < RC_ROWS; k++)
            rc_row(cycles, schedule->writing, k)[schedule->sample] = rows[k];
        cycles->squared_change += change * change;
    }
    return value;
}

static void cycles_learn(rc_follower *follower, const rc_lesson *lesson)
{
    rc_cycles *cycles = (rc_cycles *)follower;
    rc_schedule *schedule = &cycles->schedule;
    const rc_real error = rc_bounded(lesson->error);
    cycles->squared_error += error * error;
    cycles->learns &= lesson->learns;
    schedule->lost += schedule->writing >= 0 && !isfinite(lesson->measurement);
    for (rc_pupil *pupil = cycles->pupils; pupil < cycles->pupils + RC_PUPILS; pupil++) {
        if (pupil->sheet < 0)
            continue;
        const int32_t length = schedule->sheets[pupil->sheet].length, at = pupil->next++;
        if (pupil->sheet != schedule->writing && at >= length) {
            if (!isnan(pupil->standing))
                cycles->standing[pupil->sheet] = pupil->standing;
            pupil->sheet = -1;
        } else if (at >= 0 && (lesson->learns || pupil->sheet == schedule->writing)) {
            rc_real *taught = rc_row(cycles, pupil->sheet, RC_TAUGHT) + at;
            const rc_real share = pupil->fading_from < 0 ? 1 : RC(length - at) / RC(length - pupil->fading_from);
            *taught += share * (lesson->lesson - *taught);
            const int32_t moving = schedule->sheets[pupil->sheet].moving;
            if (!moving || at <= moving) /* a rest within the run is at another place */
                pupil->standing = RC_NAN;
            else if (schedule->still > follower->phasing->delay)
                pupil->standing = *taught;
        }
    }
}

static int cycles_inherit(rc_follower *follower, rc_follower *before)
{
    rc_cycles *cycles = (rc_cycles *)follower;
    const rc_cycles *old = (const rc_cycles *)before;
    const rc_follower own = *follower;
    rc_real *rows = cycles->rows;
    if (own.phasing->length != before->phasing->length || own.phasing->count != before->phasing->count)
        return 0;
    *cycles = *old;
    cycles->follower = own;
    cycles->rows = rows;
    for (int32_t sheet = 0; sheet < own.phasing->count + 2; sheet++) {
        const int32_t length =
            sheet == old->schedule.writing ? old->schedule.sample + 1 : old->schedule.sheets[sheet].length;
        for (int32_t row = 0; row < RC_ROWS; row++)
            for (int32_t k = 0; k < length; k++)
                rc_row(cycles, sheet, row)[k] = rc_row(old, sheet, row)[k];
        cycles->verdicts[sheet].trial = RC_WATCHING;
        cycles->verdicts[sheet].probation = 0;
        cycles->verdicts[sheet].reached = RC_INFINITY;
    }
    /* The new filters begin with no past, and lag by another time. Until they have one, what was played stands. */
    for (rc_pupil *pupil = cycles->pupils; pupil < cycles->pupils + RC_PUPILS; pupil++) {
        const int32_t length = pupil->sheet < 0 ? 0 : cycles->schedule.sheets[pupil->sheet].length;
        for (int32_t k = 0; k < length; k++)
            rc_row(cycles, pupil->sheet, RC_TAUGHT)[k] = rc_row(cycles, pupil->sheet, RC_PLAYED)[k];
        pupil->sheet = -1;
    }
    cycles->schedule.lost = INT32_MAX / 64;
    return 1;
}

/* The next design knows nothing of the motion, so the correction goes as one does that the motion has left. */
static void cycles_foresee(rc_follower *follower, rc_real weight, rc_real *values, int32_t count)
{
    const rc_cycles *cycles = (const rc_cycles *)follower;
    const rc_real home = cycles->schedule.fits && !follower->phasing->carries ? cycles->home : cycles->own;
    const int32_t blend = follower->plan->outline->blend_steps;
    for (int32_t n = 0; n < count; n++)
        values[n] += weight * (home + (n < blend ? (cycles->own - home) * RC(blend - n) / RC(blend) : 0));
}

const rc_follower_kind rc_by_cycle = {sizeof(rc_cycles), cycles_size,        cycles_init,
                                      cycles_clear,      rc_schedule_follow, cycles_play,
                                      cycles_learn,      cycles_inherit,     cycles_foresee};
