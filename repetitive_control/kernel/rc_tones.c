#include "rc_tones.h"

#include "rc_math.h"

#define BIN_VALUES 3
#define WINDOW_MEAN RC(8.0 / 15) /* of (1 - x^2)^2 */
#define STANDS_OUT 70  /* over the block's length: the power, as a share of the noise's, that noise has once in 1e5 */
#define SIDE_LOBE RC(0.01) /* of the power of a block's highest peak */
#define FADED RC(1e-4)     /* of the most power that a tone has had */
#define SHORTEST_BLOCK 96
#define MOST_SEARCHED 4
#define REFRESHED 2 /* harmonics a step, whose gains and weights are taken anew */
#define LEAVING_STEPS 32
/* With the learning's rate r, the phase error decays as s^3 + r s^2 + PULL r^2 s + CHIRP_PULL r^3. */
#define PULL RC(0.3)
#define CHIRP_PULL RC(0.025)
/* A new amplitude turns as the plant rings, and a first error of the frequency would pass for a chirp. */
#define FORMED RC(1.5)
#define SETTLED 10

static const rc_tone_sums no_sums = {0, 0, 0};

static int32_t tones_size(const rc_phasing *phasing)
{
    return phasing->count * (4 + RC_ORDER_VALUES) * phasing->order_count + BIN_VALUES * phasing->bins;
}

/* The bins reach one beyond the range at either end. */
static rc_real speed_at(const rc_phasing *phasing, rc_real bin)
{
    return phasing->lowest + (bin - 1) * (phasing->highest - phasing->lowest) / RC(phasing->bins - 3);
}

static void tones_init(rc_follower *follower, rc_real *storage)
{
    rc_tones *all = (rc_tones *)follower;
    const rc_phasing *phasing = follower->phasing;
    const int32_t each = 2 * phasing->order_count, learned = follower->learned = phasing->count * each;
    follower->newest = storage;
    follower->kept = storage + learned;
    for (int32_t i = 0; i < phasing->count; i++)
        rc_orders_init(&all->tones[i].orders, follower->plan, storage + i * each, follower->kept + i * each,
                       storage + 2 * learned + i * RC_ORDER_VALUES * phasing->order_count);
    all->bins = storage + tones_size(phasing) - BIN_VALUES * phasing->bins;
}

/* A speed of 0 frees it. */
static void begin_tone(rc_tone *tone, rc_real speed)
{
    rc_orders_reset(&tone->orders);
    tone->orders.speed = speed;
    tone->blocks = speed > 0 ? 0 : -1;
    tone->leaving = tone->weighed = 0;
    tone->sums = no_sums;
    tone->weight = tone->rate = tone->bias = tone->scatter = 0;
    tone->successor = tone->age = tone->chirp = tone->carry = tone->power = tone->most_power = 0;
}

/* A block holds as many periods whichever harmonic it looks at. */
static int32_t block_length(const rc_plan *plan, int32_t searched)
{
    return (int32_t)(RC(plan->phasing->length) * plan->numbers[0] / plan->numbers[searched] + RC(0.5));
}

static void begin_block(rc_tones *all, int32_t searched)
{
    const rc_plan *plan = all->follower.plan;
    for (int32_t k = 0; k < plan->phasing->bins; k++) {
        if (searched != all->searched)
            all->bins[BIN_VALUES * k] = 2 * rc_after_turns(plan->numbers[searched] * speed_at(plan->phasing, RC(k))).real;
        all->bins[BIN_VALUES * k + 1] = all->bins[BIN_VALUES * k + 2] = 0;
    }
    all->searched = searched;
    all->length = block_length(plan, searched);
    all->filled = 0;
    all->sum = all->squares = 0;
}

static void tones_clear(rc_follower *follower, int restart)
{
    rc_tones *all = (rc_tones *)follower;
    for (int32_t i = 0; i < follower->phasing->count; i++)
        begin_tone(&all->tones[i], i ? 0 : follower->phasing->nominal);
    /* As if an empty block were to be read, since clearing is enough for one step. */
    all->searched = -1;
    all->length = all->filled = 0;
    if (restart)
        all->mean = all->recent = 0;
}

/* One step reads a block and the next clears it. So that they take no longer than others, they refresh nothing. */
static int is_between_blocks(const rc_tones *all)
{
    return all->filled >= all->length;
}

static void follow_tones(rc_follower *follower)
{
    rc_tones *all = (rc_tones *)follower;
    const rc_tone *strongest = 0;
    for (rc_tone *tone = all->tones; tone < all->tones + follower->phasing->count; tone++) {
        if (tone->leaving && !--tone->leaving)
            begin_tone(tone, tone->successor);
        if (tone->blocks < 0)
            continue;
        rc_orders_advance(&tone->orders);
        if (!is_between_blocks(all))
            rc_orders_retune(&tone->orders, REFRESHED);
        strongest = strongest && strongest->power >= tone->power ? strongest : tone;
    }
    follower->footing = strongest ? RC_IN_PHASE : RC_SEARCHING;
    follower->speed = strongest ? strongest->orders.speed : RC_NAN;
    follower->period = RC(follower->phasing->length);
}

static rc_real presence(const rc_tone *tone)
{
    return tone->leaving ? RC(tone->leaving) / LEAVING_STEPS : 1;
}

static rc_real tones_play(rc_follower *follower, rc_real newest, rc_real kept)
{
    rc_tones *all = (rc_tones *)follower;
    rc_real sum = 0;
    for (rc_tone *tone = all->tones; tone < all->tones + follower->phasing->count; tone++)
        if (tone->blocks >= 0)
            sum += presence(tone) * rc_orders_play(&tone->orders, newest, kept);
    return sum;
}

/* Amplitudes change slowly, so a few are added in each step. */
static void weigh_harmonics(rc_tone *tone)
{
    const rc_orders *orders = &tone->orders;
    rc_tone_sums *sums = &tone->sums;
    for (int32_t done = 0; done < REFRESHED; done++) {
        const int32_t k = tone->weighed++;
        const rc_real *own = orders->values + RC_ORDER_VALUES * k, *learned = orders->newest + 2 * k;
        const rc_real harmonic = orders->plan->numbers[k] / orders->plan->numbers[0];
        const rc_real power = own[RC_POWER] * (learned[0] * learned[0] + learned[1] * learned[1]);
        sums->power += power;
        sums->weight += harmonic * harmonic * power;
        sums->rate += harmonic * harmonic * power * own[RC_RATE];
        if (tone->weighed == orders->plan->phasing->order_count) {
            tone->power = sums->power;
            tone->weight = sums->weight;
            tone->rate = sums->rate / sums->weight;
            tone->weighed = 0;
            *sums = no_sums;
            return;
        }
    }
}

/*
 * From 0 to 1: how surely the frequency is off to one side. Firmer pulls then keep up with a wander, but they would
 * pass more noise on. Of white noise, the square of this mean is a quarter of the rate times the mean square.
 */
static rc_real haste_of(rc_tone *tone, rc_real off)
{
    off = rc_clamp(off, -1, 1);
    tone->bias += (off - tone->bias) * tone->rate / 2;
    tone->scatter += (off * off - tone->scatter) * tone->rate / 2;
    const rc_real squared = tone->bias * tone->bias;
    return squared > 0 ? squared / (squared + 4 * tone->rate * tone->scatter) : 0;
}

/* By least squares over the harmonics, each with the weight that it has in the error. */
static void track(rc_tone *tone, rc_real turned, rc_real recent)
{
    rc_orders *orders = &tone->orders;
    const rc_phasing *phasing = orders->plan->phasing;
    const rc_real weights = tone->weight, rate = tone->rate, first = orders->plan->numbers[0];
    /* Amplitudes that are small beside the error turn at random. */
    const rc_real off = turned / ((weights + recent) * RC_TURN * first * first);
    const rc_real haste = isfinite(rate + off) ? haste_of(tone, off) : 0;
    const rc_real pull = PULL * (1 + haste / 2) * rc_clamp(tone->age - FORMED, 0, 1);
    const rc_real change = pull * rate * off + tone->chirp + tone->carry, speed = orders->speed + change;
    if (!isfinite(speed))
        return;
    tone->age = rc_min(tone->age + rate, recent > weights ? FORMED + 1 : SETTLED);
    tone->carry = change - (speed - orders->speed);
    orders->speed = rc_clamp(speed, phasing->lowest, phasing->highest);
    tone->chirp += CHIRP_PULL * (1 + 2 * haste) * rate * rate * off -
                   rate * tone->chirp * recent / (weights + recent);
    if (tone->age < SETTLED || orders->speed != speed || !isfinite(tone->chirp))
        tone->chirp = 0;
}

static void let_go(rc_tone *tone, rc_real successor)
{
    if (tone->blocks < 0)
        begin_tone(tone, successor);
    else if (!tone->leaving)
        tone->leaving = LEAVING_STEPS;
    tone->successor = tone->leaving ? successor : 0;
}

/* Whether a line of the fundamental `speed` lies on the searched line of `other`, as far as a block can tell. */
static int has_line_at(const rc_tones *all, rc_real speed, rc_real other)
{
    const rc_plan *plan = all->follower.plan;
    const rc_real line = plan->numbers[all->searched] * other, width = 1 / RC(all->length);
    for (int32_t k = 0; k < plan->phasing->order_count; k++)
        if (plan->numbers[k] * speed > line - width)
            return plan->numbers[k] * speed < line + width;
    return 0;
}

static void admit(rc_tones *all, rc_real speed, rc_real power)
{
    const rc_plan *plan = all->follower.plan;
    rc_tone *weakest = 0;
    for (rc_tone *tone = all->tones; tone < all->tones + plan->phasing->count; tone++) {
        const rc_real own = tone->leaving ? tone->successor : tone->orders.speed;
        if (own > 0 && has_line_at(all, own, speed)) {
            /* It has lost its hold, and would be slow to pull itself back. */
            if (!all->searched && power > 2 * tone->power && rc_abs(own - speed) * RC(all->length) < 1 &&
                !tone->leaving) {
                tone->orders.speed = speed;
                tone->age = tone->chirp = 0;
            }
            return;
        }
        if (own > 0 && has_line_at(all, speed, own)) { /* it had taken a harmonic for the fundamental */
            let_go(tone, speed);
            return;
        }
        const int is_busy = own > 0 && (tone->leaving || !tone->blocks);
        if (!is_busy && (!weakest || tone->power < weakest->power || tone->blocks < 0))
            weakest = tone;
    }
    if (weakest && (weakest->leaving || 2 * weakest->power < power))
        let_go(weakest, speed);
}

static void drop_tones(rc_tones *all, rc_real least_power, rc_real noise)
{
    const rc_plan *plan = all->follower.plan;
    for (rc_tone *tone = all->tones; tone < all->tones + plan->phasing->count; tone++) {
        if (tone->blocks < 0)
            continue;
        /* The noise keeps a fast amplitude astir. */
        const rc_real stirred = least_power + 8 * tone->orders.values[RC_RATE] * noise;
        int is_gone = tone->blocks >= 2 && tone->power < rc_max(stirred, FADED * tone->most_power);
        for (const rc_tone *other = all->tones; other < all->tones + plan->phasing->count; other++)
            is_gone |= other->blocks >= 0 && other->power > tone->power &&
                       has_line_at(all, other->orders.speed, tone->orders.speed);
        tone->most_power = rc_max(tone->most_power, tone->power);
        tone->blocks += tone->blocks < 2;
        if (is_gone)
            let_go(tone, tone->successor);
    }
}

/* The lowest harmonic may be absent, as the fundamental of a grid is. */
static int32_t next_searched(const rc_tones *all)
{
    const rc_plan *plan = all->follower.plan;
    const int32_t next = all->searched + 1;
    int has_room = 0;
    for (int32_t i = 0; i < plan->phasing->count; i++)
        has_room |= all->tones[i].blocks < 0;
    if (!has_room || next == plan->phasing->order_count || block_length(plan, next) < SHORTEST_BLOCK)
        return 0;
    return plan->numbers[next] * plan->phasing->highest < RC(0.45) && next < MOST_SEARCHED ? next : 0;
}

static void end_block(rc_tones *all)
{
    const rc_phasing *phasing = all->follower.phasing;
    const rc_real length = RC(all->length), scale = 2 / (WINDOW_MEAN * length), shift = all->sum / length;
    rc_real noise = rc_max(all->squares / length - shift * shift, 0), highest = 0;
    rc_real *const powers = all->bins + 1; /* squared amplitudes, in place of the first state */
    for (rc_real *bin = all->bins; bin < all->bins + BIN_VALUES * phasing->bins; bin += BIN_VALUES)
        bin[1] = rc_max(scale * scale * (bin[1] * bin[1] + bin[2] * bin[2] - bin[0] * bin[1] * bin[2]), 0);
    rc_real speeds[2 * RC_MOST_TONES], found[2 * RC_MOST_TONES];
    int32_t count = 0;
    for (rc_real below = RC_INFINITY; count < 2 * phasing->count; below = found[count++]) {
        const rc_real *top = 0;
        for (const rc_real *at = powers + BIN_VALUES; at < powers + BIN_VALUES * (phasing->bins - 1); at += BIN_VALUES)
            if (*at > at[-BIN_VALUES] && *at >= at[BIN_VALUES] && *at < below && (!top || *at > *top))
                top = at;
        if (!top || *top < SIDE_LOBE * (highest = rc_max(highest, *top)))
            break;
        const rc_real left = rc_sqrt(top[-BIN_VALUES]), middle = rc_sqrt(*top), right = rc_sqrt(top[BIN_VALUES]);
        const rc_real bin = RC((top - powers) / BIN_VALUES) + (right - left) / (2 * (2 * middle - left - right));
        speeds[count] = rc_min(rc_max(speed_at(phasing, bin), phasing->lowest), phasing->highest);
        found[count] = *top;
        noise = rc_max(noise - *top / 2, noise / 16);
    }
    const rc_real least_power = STANDS_OUT * noise / length;
    if (!all->searched)
        drop_tones(all, least_power, noise);
    for (int32_t k = 0; k < count && found[k] > least_power; k++)
        admit(all, speeds[k], found[k]);
    all->mean += shift;
}

static void fill_block(rc_tones *all, rc_real error)
{
    const rc_real place = RC(2 * all->filled + 1) / RC(all->length) - 1, taper = 1 - place * place;
    const rc_real windowed = taper * taper * error;
    for (rc_real *bin = all->bins; bin < all->bins + BIN_VALUES * all->follower.phasing->bins; bin += BIN_VALUES) {
        const rc_real next = windowed + bin[0] * bin[1] - bin[2];
        bin[2] = bin[1];
        bin[1] = next;
    }
    all->sum += error;
    all->squares += error * error;
    all->filled++;
}

static void tones_learn(rc_follower *follower, const rc_lesson *lesson)
{
    rc_tones *all = (rc_tones *)follower;
    const rc_phasing *phasing = follower->phasing;
    const rc_real error = rc_bounded(lesson->error - all->mean);
    if (!lesson->learns)
        return;
    all->recent += (error * error - all->recent) * rc_min(8 / RC(phasing->length), 1);
    for (rc_tone *tone = all->tones; tone < all->tones + phasing->count; tone++) {
        if (tone->blocks >= 0 && !tone->leaving) {
            if (!is_between_blocks(all))
                weigh_harmonics(tone);
            track(tone, rc_orders_learn(&tone->orders, lesson->lesson, lesson->excess), all->recent);
        }
    }
    if (!is_between_blocks(all))
        fill_block(all, error);
    else if (all->filled > all->length)
        begin_block(all, next_searched(all));
    else if (all->filled++)
        end_block(all);
}

static int tones_inherit(rc_follower *follower, rc_follower *before)
{
    rc_tones *all = (rc_tones *)follower, *old = (rc_tones *)before;
    const rc_phasing *phasing = follower->phasing;
    rc_tone *tone = all->tones;
    for (rc_tone *source = old->tones; source < old->tones + before->phasing->count; source++) {
        const rc_real speed = source->orders.speed;
        if (source->leaving || speed < phasing->lowest || speed > phasing->highest ||
            tone == all->tones + phasing->count)
            continue;
        const rc_orders own = tone->orders;
        *tone = *source;
        tone->orders = own;
        rc_orders_inherit(&tone->orders, &source->orders);
        rc_orders_retune(&tone->orders, phasing->order_count);
        tone->weighed = 0;
        tone->sums = no_sums;
        tone++;
    }
    all->mean = old->mean;
    all->recent = old->recent;
    return 0;
}

static void tones_foresee(rc_follower *follower, rc_real weight, rc_real *values, int32_t count)
{
    rc_tones *all = (rc_tones *)follower;
    for (rc_tone *tone = all->tones; tone < all->tones + follower->phasing->count; tone++)
        rc_orders_foresee(&tone->orders, weight * presence(tone), values, count);
}

const rc_follower_kind rc_by_error = {sizeof(rc_tones), tones_size,  tones_init,    tones_clear,  follow_tones,
                                      tones_play,       tones_learn, tones_inherit, tones_foresee};
