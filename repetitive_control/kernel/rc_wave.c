#include "rc_wave.h"

#include "rc_math.h"

#define LONGEST_AGE 65536L /* an angle is multiplied by it, in float too */
#define DISTANCE_PLACES 64

static int32_t take_size(const rc_part *part)
{
    return part->length + RC_LINE_VALUES * part->line_count;
}

int32_t rc_wave_size(const rc_part *part)
{
    return 2 * take_size(part) + RC_LINE_VALUES * part->line_count;
}

void rc_wave_init(rc_wave *wave, const rc_part *part, const rc_line *lines, rc_real *storage)
{
    wave->part = part;
    wave->lines = lines;
    wave->kept.values = storage;
    wave->newest.values = storage + take_size(part);
    wave->turns = storage + 2 * take_size(part);
    for (int32_t k = 0; k < part->line_count; k++) {
        wave->turns[RC_LINE_VALUES * k] = rc_cos(lines[k].angle);
        wave->turns[RC_LINE_VALUES * k + 1] = rc_sin(lines[k].angle);
    }
    rc_wave_silence(wave);
}

static void silence_take(const rc_part *part, rc_take *take)
{
    take->head = take->filled = take->back = take->age = 0;
    take->period = take->fraction = 0;
    for (int32_t k = 0; k < RC_LINE_VALUES * part->line_count; k++)
        take->values[k] = 0;
}

void rc_wave_silence(rc_wave *wave)
{
    silence_take(wave->part, &wave->kept);
    silence_take(wave->part, &wave->newest);
}

/* To the same phase in the period that has a margin on both sides. Whole and fraction keep a float in phase. */
static void go_back_into_period(rc_take *take)
{
    while (take->period >= 1 && take->back < RC_MARGIN) {
        const int32_t whole = (int32_t)take->period;
        take->back += whole;
        if ((take->fraction += take->period - RC(whole)) >= 1) {
            take->fraction -= 1;
            take->back++;
        }
    }
}

void rc_wave_turn(const rc_wave *wave, rc_take *take)
{
    for (int32_t k = 0; take->age && k < wave->part->line_count; k++) {
        rc_real *line = take->values + RC_LINE_VALUES * k;
        const rc_phasor once = {wave->turns[RC_LINE_VALUES * k], wave->turns[RC_LINE_VALUES * k + 1]};
        const rc_phasor turn = take->age == 1 ? once : rc_after_turns(wave->lines[k].angle / RC_TURN * RC(take->age));
        const rc_real real = turn.real * line[0] - turn.imag * line[1];
        const rc_real imag = wave->lines[k].imag < 0 ? 0 : turn.imag * line[0] + turn.real * line[1];
        /* Rounding would let a line that is played for hours grow or decay. */
        const rc_real drift = (real * real + imag * imag) / line[2];
        const rc_real scale = drift > RC(0.5) && drift < RC(1.5) ? RC(1.5) - drift / 2 : 1;
        line[0] = scale * real;
        line[1] = scale * imag;
    }
    take->age = 0;
}

void rc_wave_age(const rc_wave *wave, rc_take *take)
{
    if (take->period >= 1) {
        if (RC_SELDOM(--take->back < RC_MARGIN))
            go_back_into_period(take);
    } else if (++take->age == LONGEST_AGE) {
        rc_wave_turn(wave, take);
    }
}

void rc_wave_rewind(const rc_wave *wave, rc_take *take)
{
    take->age--;
    rc_wave_turn(wave, take);
}

static rc_real entry(const rc_part *part, const rc_take *take, int32_t back)
{
    const int32_t at = take->head - back;
    return take->values[at < 0 ? at + part->length : at];
}

void rc_wave_record(rc_wave *wave, rc_real value)
{
    rc_take *take = &wave->newest;
    if (RC_SELDOM(++take->head == wave->part->length))
        take->head = 0;
    take->values[take->head] = value;
    if (take->filled < wave->part->length)
        take->filled++;
}

int rc_wave_is_whole(const rc_wave *wave)
{
    const rc_part *part = wave->part;
    return part->line_count || (part->length && RC(wave->newest.filled) >= part->period + 2 * RC_MARGIN + 1);
}

static void start_playing(const rc_part *part, rc_take *take)
{
    take->back = take->age = 0;
    take->fraction = 0;
    take->period = part->length ? part->period : 0;
    go_back_into_period(take);
    for (rc_real *line = take->values; line < take->values + RC_LINE_VALUES * part->line_count; line += RC_LINE_VALUES)
        line[2] = line[0] * line[0] + line[1] * line[1];
}

int rc_wave_catch(rc_wave *wave, const rc_network *network, const rc_state *state)
{
    if (!rc_wave_is_whole(wave))
        return 0;
    for (int32_t k = 0; k < wave->part->line_count; k++) {
        const rc_line *line = &wave->lines[k];
        wave->newest.values[RC_LINE_VALUES * k] = rc_value(network, state, line->real);
        wave->newest.values[RC_LINE_VALUES * k + 1] = line->imag < 0 ? 0 : rc_value(network, state, line->imag);
    }
    start_playing(wave->part, &wave->newest);
    return 1;
}

void rc_wave_adopt(rc_wave *wave)
{
    wave->kept.filled = wave->part->length;
    wave->kept.head = wave->part->length ? wave->part->length - 1 : 0;
    start_playing(wave->part, &wave->kept);
}

int rc_wave_exchange(rc_wave *wave)
{
    const rc_take kept = wave->kept;
    if (!rc_wave_is_whole(wave))
        return 0;
    wave->kept = wave->newest;
    wave->newest = kept;
    return 1;
}

void rc_wave_keep(rc_wave *wave, const rc_network *network, const rc_state *state)
{
    if (!rc_wave_catch(wave, network, state))
        return;
    rc_wave_exchange(wave);
    /* With the margins in hand, one more period makes the next take whole. */
    wave->newest.filled = 0;
    for (int32_t back = 2 * RC_MARGIN + 1; wave->part->length && back >= 0; back--)
        rc_wave_record(wave, entry(wave->part, &wave->kept, back));
}

/* By a windowed sinc, which is good to 0.1% up to three quarters of the Nyquist frequency. */
static rc_real interpolate(const rc_part *part, const rc_take *take, int32_t back, rc_real fraction)
{
    rc_real sum = 0, weights = 0, sign = 1;
    if (fraction < RC(1e-9))
        return entry(part, take, back);
    for (int32_t k = 1 - RC_MARGIN; k <= RC_MARGIN; k++, sign = -sign) {
        const rc_real offset = RC(k) - fraction, taper = 1 - offset * offset / (RC_MARGIN * RC_MARGIN);
        const rc_real weight = sign * taper * (taper * taper) * (taper * taper) / offset;
        sum += weight * entry(part, take, back + k);
        weights += weight;
    }
    return sum / weights;
}

rc_real rc_wave_value(const rc_wave *wave, rc_take *take)
{
    rc_real sum = 0;
    if (take->filled && take->period >= 1)
        return interpolate(wave->part, take, take->back, take->fraction);
    rc_wave_turn(wave, take);
    for (int32_t k = 0; k < wave->part->line_count; k++)
        sum += take->values[RC_LINE_VALUES * k];
    return sum;
}

rc_real rc_wave_ahead(const rc_wave *wave, const rc_take *take, rc_real updates)
{
    if (!take->filled || take->period < 1)
        return 0;
    rc_real place = RC(take->back - RC_MARGIN) + take->fraction - updates;
    place -= take->period * rc_floor(place / take->period);
    if (!(place >= 0 && place < take->period))
        place = 0;
    return interpolate(wave->part, take, RC_MARGIN + (int32_t)place, place - rc_floor(place));
}

/* By the trapezoid rule over one period, whose last interval is a fraction. */
void rc_wave_harmonic(const rc_wave *wave, const rc_take *take, rc_real angle, rc_real *parts)
{
    const int32_t whole = take->filled && take->period >= 1 ? (int32_t)take->period : -1;
    const rc_real first = -angle * (RC(take->back - RC_MARGIN) + take->fraction), rest = take->period - RC(whole);
    const rc_real turn_cosine = rc_cos(angle), turn_sine = rc_sin(angle);
    rc_real cosine = rc_cos(first), sine = rc_sin(first);
    parts[0] = parts[1] = 0;
    for (int32_t k = 0; k <= whole; k++) {
        const rc_real value = (k && k < whole ? 2 : 1 + rest) / take->period * entry(wave->part, take, RC_MARGIN + k);
        const rc_real next = cosine * turn_cosine - sine * turn_sine;
        parts[0] += value * cosine;
        parts[1] += value * sine;
        sine = sine * turn_cosine + cosine * turn_sine;
        cosine = next;
    }
}

rc_real rc_wave_distance(rc_wave *wave, const rc_network *network, const rc_state *state)
{
    const rc_part *part = wave->part;
    const int32_t recorded = (int32_t)rc_min(RC(wave->newest.filled), part->period);
    rc_real sum = 0;
    rc_wave_turn(wave, &wave->kept);
    for (int32_t k = 0; k < part->line_count; k++) {
        const rc_line *line = &wave->lines[k];
        const rc_real *kept = wave->kept.values + RC_LINE_VALUES * k;
        const rc_real real = rc_bounded(rc_value(network, state, line->real) - kept[0]);
        const rc_real imag = line->imag < 0 ? real : rc_bounded(rc_value(network, state, line->imag) - kept[1]);
        sum += (real * real + imag * imag) / 2;
    }
    /* At uneven places, since even ones would miss a line that fits their spacing. */
    for (int32_t k = 0; recorded && k < DISTANCE_PLACES; k++) {
        const int32_t stride = recorded / DISTANCE_PLACES + 1, back = (k * stride + k * k * 7 % stride) % recorded;
        const rc_real difference =
            rc_bounded(entry(part, &wave->newest, back) - rc_wave_ahead(wave, &wave->kept, RC(-back)));
        sum += difference * difference / DISTANCE_PLACES;
    }
    return sum;
}
