/* Which program a group of joints is running, and where it is in it. */
#include "rc_cycles.h"

#include "rc_math.h"

#define SAME_MOTION RC(0.015) /* of its range: the reference may differ so much from run to run */
#define SAME_START RC(0.002)  /* the same, while it stands, or has hardly set out */
#define SLIPPED 2             /* samples by which the place may be off */
#define MOST_STRAYED 16
#define PLACED 8 /* samples over which the place is fitted */
#define CONFIRMED 10 /* runs of one program, after which its start is believed */
#define MOST_RESTARTS 4
#define PACE_RANGE RC(0.03)
#define SLOW RC(0.1) /* of the highest speed in a run */
#define FOR_EACH(joint, first) for (rc_cycles *joint = first; joint; joint = (rc_cycles *)joint->follower.next)

static int32_t sheet_count(const rc_cycles *first)
{
    return first->follower.phasing->count + 2;
}

/* Samples by which a cycle may be short, and for which a reference has to stand still to be at rest. */
static int32_t leeway(const rc_cycles *first)
{
    return first->follower.phasing->length / 50 + 2;
}

static rc_real rounding(rc_cycles *first)
{
    rc_real size = 0;
    FOR_EACH(joint, first)
        size += rc_abs(joint->follower.reference);
    return (RC_IS_FLOAT ? RC(1e-6) : RC(1e-12)) * size;
}

static rc_real tolerance(const rc_sheet *sheet, rc_real share)
{
    return share * sheet->range + SLIPPED * sheet->slope;
}

/* Moves the place towards the one at which the sheet's reference is nearest, and the pace with it. */
static void compare(rc_cycles *first, int32_t index)
{
    rc_sheet *sheet = &first->schedule.sheets[index];
    rc_real along = 0, slopes = 0, squares = 0;
    FOR_EACH(joint, first) {
        const rc_real difference =
            rc_bounded(joint->follower.reference - rc_row_at(joint, index, RC_REFERENCES, sheet->place));
        const rc_real *row = rc_row(joint, index, RC_REFERENCES);
        const int32_t at = (int32_t)rc_clamp(sheet->place + RC(0.5), 0, RC(sheet->length - 1));
        const rc_real slope = rc_bounded(row[at + (at + 1 < sheet->length)] - row[at - (at > 0)]) / 2;
        along += slope * difference;
        slopes += slope * slope;
        squares += difference * difference;
    }
    /* Where the motion is slow, a small difference would pass for a large shift. */
    const rc_real gentle = SLOW * sheet->range / RC(sheet->length), shift = along / (slopes + gentle * gentle);
    sheet->slope = rc_sqrt(slopes);
    sheet->distance = rc_max(rc_sqrt(squares) - rounding(first), 0);
    if (isfinite(shift)) {
        /* By least squares over the last samples, so a start between two of them is found as soon as it shows. */
        sheet->known += slopes - sheet->known / PLACED;
        const rc_real known = rc_min(sheet->known, PLACED * slopes);
        sheet->place += rc_clamp(along / (known + PLACED * gentle * gentle), -RC(0.25), RC(0.25));
        sheet->pace = rc_clamp(sheet->pace + rc_clamp(shift, -1, 1) / 256, 1 - PACE_RANGE, 1 + PACE_RANGE);
    }
    const rc_real beyond = rc_max(sheet->distance - sheet->slope, 0);
    sheet->misfit += sheet->distance * sheet->distance;
    sheet->unlike += beyond * beyond;
    sheet->shifted += rc_abs(sheet->pace - 1);
    sheet->strayed += sheet->distance > tolerance(sheet, SAME_MOTION) ? 1 : -(sheet->strayed > 0);
    if (sheet->strayed > MOST_STRAYED)
        sheet->strayed = -1;
}

/* Programs may begin alike. The one that has run most often is taken until another fits clearly better. */
static int is_better(const rc_sheet *sheet, const rc_sheet *best)
{
    const rc_real unclear = RC(1e-4) * rc_min(sheet->range, best->range), floor = unclear * unclear;
    /* A start within a cycle leaves pieces of it as programs, which must not win by their timing alone. */
    const int is_piece = 4 * sheet->moving < 3 * best->moving || 4 * best->moving < 3 * sheet->moving;
    const rc_real own = is_piece ? sheet->unlike : sheet->misfit, other = is_piece ? best->unlike : best->misfit;
    if (own + floor < other / 4 || other + floor < own / 4)
        return own < other;
    return sheet->runs != best->runs ? sheet->runs > best->runs : sheet->age > best->age;
}

static void compare_all(rc_cycles *first)
{
    rc_schedule *schedule = &first->schedule;
    const int32_t before = schedule->best;
    schedule->best = -1;
    for (int32_t index = 0; index < sheet_count(first); index++) {
        rc_sheet *sheet = &schedule->sheets[index];
        if (!sheet->length || sheet->strayed < 0)
            continue;
        sheet->place += schedule->sample ? sheet->pace : 0;
        compare(first, index);
        if (sheet->strayed >= 0 && (schedule->best < 0 || is_better(sheet, &schedule->sheets[schedule->best])))
            schedule->best = index;
    }
    schedule->fits = 0;
    if (schedule->best >= 0) {
        const rc_sheet *best = &schedule->sheets[schedule->best];
        const rc_real way = schedule->still < (leeway(first) + 1) / 2 ? schedule->extent : 0;
        const rc_real share = rc_min(SAME_START + way / (8 * rc_max(best->range, rounding(first))), SAME_MOTION);
        schedule->fits = best->distance <= tolerance(best, share) && !(schedule->doubtful && !best->moving);
    } else if (before >= 0 || !schedule->sample) {
        FOR_EACH(joint, first)
            rc_cycles_lose_way(joint);
    }
}

/* A motion that has come only once goes first, unless another has not come for far longer. */
static int32_t free_sheet(rc_cycles *first)
{
    rc_sheet *sheets = first->schedule.sheets;
    int32_t stalest = 0, most = -1;
    for (int32_t index = 0; index < sheet_count(first); index++) {
        const int32_t staleness = (sheets[index].age + 1) * (sheets[index].runs > 1 ? 1 : 4 * RC_MOST_PROGRAMS);
        if (!sheets[index].length)
            return index;
        if (staleness > most) {
            most = staleness;
            stalest = index;
        }
    }
    sheets[stalest].length = 0;
    first->schedule.rests_on = first->schedule.rests_on == stalest ? -1 : first->schedule.rests_on;
    return stalest;
}

static void begin_run(rc_cycles *first, uint32_t program, rc_real late)
{
    rc_schedule *schedule = &first->schedule;
    const rc_sheet blank = {program, 0, 0, 1, 0, late, 0, -1, 0, 0, 0, 0, 0, 0, 0, 0};
    schedule->writing = free_sheet(first);
    schedule->sheets[schedule->writing] = blank;
    for (rc_sheet *sheet = schedule->sheets; sheet < schedule->sheets + sheet_count(first); sheet++) {
        sheet->strayed = sheet->program == program ? 0 : -1;
        sheet->place = late - sheet->late;
        sheet->pace = 1;
        sheet->misfit = sheet->unlike = sheet->shifted = sheet->known = 0;
    }
    schedule->sample = schedule->lost = schedule->abrupt = schedule->untriggered = 0;
    schedule->most_speed = schedule->away = schedule->extent = 0;
    schedule->best = -1;
    FOR_EACH(joint, first) {
        joint->start = joint->follower.reference;
        if (joint != first)
            joint->schedule = *schedule;
        rc_cycles_begin(joint, schedule->writing);
    }
}

/* Whether the run has got to the end of its program. */
static int is_through(const rc_cycles *first)
{
    const rc_schedule *schedule = &first->schedule;
    const rc_sheet *best = schedule->best < 0 ? 0 : &schedule->sheets[schedule->best];
    if (best && best->moving)
        return best->place >= RC(best->moving - leeway(first));
    return schedule->sample >= first->follower.phasing->length - leeway(first);
}

static void end_run(rc_cycles *first, int is_whole)
{
    rc_schedule *schedule = &first->schedule;
    rc_sheet *sheet = &schedule->sheets[schedule->writing];
    const int32_t old = schedule->best;
    int learns = 0;
    /* With no motion to confirm it, a start that came too early may have been none. */
    is_whole &=
        schedule->sample > 1 && 20 * schedule->lost < schedule->sample && (sheet->moving || !schedule->doubtful);
    FOR_EACH(joint, first)
        learns |= joint->learns;
    FOR_EACH(joint, first)
        rc_cycles_finish(joint, is_whole && learns ? schedule->writing : -1, is_whole ? old : -1, schedule->sample);
    schedule->rests_at_start = 0;
    schedule->rests_on = !is_whole ? -1 : learns ? schedule->writing : old;
    if (is_whole && learns) {
        for (rc_sheet *other = schedule->sheets; other < schedule->sheets + sheet_count(first); other++)
            other->age += other->age < 1000000;
        sheet->length = schedule->sample;
        sheet->range = schedule->extent;
        sheet->age = 0;
        if (old >= 0) {
            sheet->runs = schedule->sheets[old].runs + (schedule->sheets[old].runs < 1000000);
            schedule->sheets[old].length = 0;
        }
    }
    schedule->skips = old >= 0 ? 0 : schedule->skips;
    schedule->writing = schedule->best = -1;
    schedule->fits = 0;
}

/* Of those that set out from where the reference was last, the one that has run most often; -1 for none. */
static int32_t starting_here(rc_cycles *first)
{
    const rc_sheet *sheets = first->schedule.sheets;
    int32_t found = -1;
    for (int32_t index = 0; index < sheet_count(first); index++) {
        const rc_real near = SAME_MOTION * sheets[index].range;
        rc_real squares = 0;
        if (!sheets[index].length)
            continue;
        FOR_EACH(joint, first) {
            const rc_real difference = rc_bounded(joint->before - rc_row(joint, index, RC_REFERENCES)[0]);
            squares += difference * difference;
        }
        if (squares <= near * near && (found < 0 || sheets[index].runs > sheets[found].runs))
            found = index;
    }
    return found;
}

static int has_only_twitched(rc_cycles *first)
{
    const int32_t known = starting_here(first);
    return known >= 0 && first->schedule.extent < SAME_MOTION * first->schedule.sheets[known].range;
}

/* `speed` and `away` are the reference's in this sample, and the schedule still has the last ones. */
static void find_start(rc_cycles *first, rc_real speed, rc_real away)
{
    rc_schedule *schedule = &first->schedule;
    const int from_rest = schedule->still >= leeway(first);
    const int sets_out = from_rest || (speed > schedule->speed && schedule->speed <= SLOW * schedule->most_speed);
    if (speed == 0)
        return;
    if (schedule->writing < 0) {
        if (!sets_out || (schedule->skipping && from_rest && schedule->skipping--))
            return;
        if (!from_rest && starting_here(first) < 0)
            return;
    } else if (is_through(first)) {
        /* A motion that never rests starts again where it has passed its start. */
        const rc_real near = SAME_MOTION * schedule->extent + speed;
        if (!sets_out && !(speed > SLOW * schedule->most_speed && away > schedule->away && schedule->away <= near))
            return;
        end_run(first, 1);
    } else if (from_rest && has_only_twitched(first)) {
        end_run(first, 0);
    } else if (schedule->best < 0 && (from_rest || (sets_out && schedule->abrupt)) && starting_here(first) >= 0) {
        end_run(first, !schedule->abrupt);
    } else {
        return;
    }
    begin_run(first, 0, 0);
}

/*
 * A loop that joins within a cycle may take a rest in it for the pause. Its program then holds the true pause, which
 * shows when that lasts longer the next time. A loop that first saw a long rest has not joined in that way.
 */
static void check_start(rc_cycles *first, rc_real speed)
{
    rc_schedule *schedule = &first->schedule;
    const rc_sheet *best = schedule->best < 0 ? 0 : &schedule->sheets[schedule->best];
    if (!best) {
        schedule->unsure -= speed == 0 && schedule->writing < 0 && schedule->most_speed == 0 && !schedule->restarts;
    } else if (best->runs >= CONFIRMED) {
        schedule->unsure = 0;
    } else if (speed == 0 && schedule->still >= leeway(first) && best->distance > tolerance(best, SAME_MOTION)) {
        const int32_t restarts = schedule->restarts + 1;
        FOR_EACH(joint, first)
            rc_cycles_forget(joint);
        schedule->restarts = restarts;
        schedule->unsure = restarts < MOST_RESTARTS;
    }
}

static void take_trigger(rc_cycles *first)
{
    rc_schedule *schedule = &first->schedule;
    const rc_real most = RC(leeway(first));
    int is_whole = 1;
    if (schedule->writing >= 0) {
        const int is_short_program = schedule->best < 0 && schedule->extent > 0 && !schedule->abrupt;
        is_whole = is_through(first) || (is_short_program && schedule->still >= leeway(first));
        end_run(first, is_whole);
    }
    begin_run(first, first->follower.program, rc_clamp(first->follower.late, -most, 4 * most));
    schedule->doubtful = !is_whole;
}

static void outlast_sheet(rc_cycles *first)
{
    rc_schedule *schedule = &first->schedule;
    const int is_cycle = schedule->best >= 0 || schedule->speed <= SLOW * schedule->most_speed;
    end_run(first, is_cycle || first->follower.phasing->source == RC_TRIGGER);
    /* It may have set out after a rest within the cycle, and would do so again. */
    if (!is_cycle)
        schedule->skipping = schedule->skips++ % 4;
}

void rc_schedule_follow(rc_follower *leader)
{
    rc_cycles *first = (rc_cycles *)leader;
    rc_schedule *schedule = &first->schedule;
    const int by_trigger = leader->phasing->source == RC_TRIGGER;
    rc_real speed = 0, away = 0;
    int is_fresh = 0;
    FOR_EACH(joint, first)
        is_fresh |= joint->fresh;
    FOR_EACH(joint, first) {
        if (is_fresh)
            rc_cycles_forget(joint);
        joint->fresh = 0;
        joint->before = isfinite(joint->before) ? joint->before : joint->follower.reference;
        const rc_real change = rc_bounded(joint->follower.reference - joint->before);
        const rc_real distance = rc_bounded(joint->follower.reference - joint->start);
        speed += change * change;
        away += distance * distance;
    }
    speed = rc_sqrt(speed);
    away = rc_sqrt(away);
    if (!RC_IS_FLOAT && speed <= rounding(first) / 100)
        speed = 0;

    if (schedule->writing >= 0 && ++schedule->sample == rc_sheet_length(leader->phasing))
        outlast_sheet(first);
    if (!by_trigger && schedule->unsure > 0)
        check_start(first, speed);
    if (!by_trigger)
        find_start(first, speed, away);
    else if (isfinite(leader->late))
        take_trigger(first);
    if (schedule->writing >= 0) {
        const int is_under_way = schedule->sample > 0;
        schedule->abrupt |=
            schedule->sample > leeway(first) && rc_abs(speed - schedule->speed) > schedule->most_speed / 2;
        schedule->most_speed = rc_max(is_under_way ? speed : 0, schedule->most_speed);
        schedule->away = is_under_way ? away : 0;
        schedule->extent = rc_max(schedule->away, schedule->extent);
        if (is_under_way && speed > SLOW * SLOW * schedule->most_speed)
            schedule->sheets[schedule->writing].moving = schedule->sample;
        compare_all(first);
    } else if (speed > 0) {
        schedule->untriggered += by_trigger && schedule->untriggered <= leeway(first);
    }
    if (speed > 0 || schedule->fits)
        schedule->rests_on = -1;
    if (schedule->still % leeway(first) == leeway(first) - 1 && speed == 0 && schedule->rests_on < 0 &&
        schedule->best < 0) {
        schedule->rests_on = starting_here(first);
        schedule->rests_at_start = 1;
    }
    schedule->speed = speed;
    schedule->still = speed > 0 ? 0 : schedule->still + (schedule->still < INT32_MAX);

    const int is_lost =
        schedule->untriggered > leeway(first) || (schedule->writing >= 0 && schedule->doubtful && !schedule->fits);
    FOR_EACH(joint, first) {
        if (joint != first)
            joint->schedule = *schedule;
        joint->before = joint->follower.reference;
        joint->follower.footing = is_lost ? RC_NO_PHASE : RC_IN_PHASE;
    }
}
