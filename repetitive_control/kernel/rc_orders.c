#include "rc_orders.h"

#define NYQUIST_FADE 20    /* an order fades out over the last tenth of the band */
#define WIDEST_GAP 16      /* an order that is further from the one before gets a sine of its own */

static int32_t count_of(const rc_orders *orders)
{
    return orders->plan->phasing->order_count;
}

void rc_orders_init(rc_orders *orders, const rc_plan *plan, rc_real *newest, rc_real *kept, rc_real *values)
{
    orders->plan = plan;
    orders->newest = newest;
    orders->kept = kept;
    orders->values = values;
    orders->widest_gap = 1;
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real harmonic = plan->numbers[k], before = k ? plan->numbers[k - 1] : 0, gap = harmonic - before;
        const int is_near = harmonic == rc_floor(harmonic) && before == rc_floor(before) && gap <= WIDEST_GAP;
        values[RC_ORDER_VALUES * k + RC_GAP] = is_near ? gap : 0;
        if (is_near && gap > RC(orders->widest_gap))
            orders->widest_gap = (int32_t)gap;
    }
}

void rc_orders_silence(rc_orders *orders)
{
    for (int32_t k = 0; k < 2 * count_of(orders); k++)
        orders->newest[k] = orders->kept[k] = 0;
}

void rc_orders_reset(rc_orders *orders)
{
    rc_orders_silence(orders);
    for (int32_t k = 0; k < count_of(orders); k++) {
        rc_real *own = orders->values + RC_ORDER_VALUES * k;
        own[RC_COSINE] = own[RC_SINE] = own[RC_GAIN_REAL] = own[RC_GAIN_IMAG] = 0;
        own[RC_RATE] = own[RC_POWER] = own[RC_OFFSET] = own[RC_KNOT] = 0;
    }
    orders->phase = orders->carry = orders->speed = orders->ahead = 0;
    orders->due = orders->pace_row = 0;
}

void rc_orders_place(rc_orders *orders, rc_real phase, int32_t turns)
{
    orders->phase = phase;
    for (int32_t k = 0; turns && k < count_of(orders); k++) {
        rc_real *own = orders->values + RC_ORDER_VALUES * k;
        if (own[RC_GAP] != 0)
            continue;
        own[RC_OFFSET] += (orders->plan->numbers[k] - rc_floor(orders->plan->numbers[k])) * RC(turns);
        own[RC_OFFSET] -= rc_floor(own[RC_OFFSET]);
    }
}

void rc_orders_advance(rc_orders *orders)
{
    const rc_real step = orders->speed + orders->carry, phase = orders->phase + step, turns = rc_floor(phase);
    orders->carry = step - (phase - orders->phase);
    rc_orders_place(orders, phase - turns, (int32_t)turns);
}

static rc_real audibility(rc_real frequency)
{
    return rc_clamp(NYQUIST_FADE * (RC(0.5) - frequency), 0, 1);
}

/* The phasor of each gap, by which that of one order gives that of the next. */
static void turn_gaps(const rc_orders *orders, rc_real phase, rc_phasor *gaps)
{
    gaps[1] = rc_after_turns(phase);
    for (int32_t gap = 2; gap <= orders->widest_gap; gap++)
        gaps[gap] = rc_times(gaps[gap >> 1], gaps[gap - (gap >> 1)]);
}

static inline rc_phasor next_basis(rc_phasor before, const rc_phasor *gaps, rc_real *own, const rc_real *harmonic,
                                   rc_real phase)
{
    const int32_t gap = (int32_t)own[RC_GAP];
    const rc_phasor basis = gap ? rc_times(before, gaps[gap]) : rc_after_turns(*harmonic * phase + own[RC_OFFSET]);
    own[RC_COSINE] = basis.real;
    own[RC_SINE] = basis.imag;
    return basis;
}

/* Finds each order's phasor, and sums the newest amplitudes as if all could be heard. */
static rc_real turn_all(rc_orders *orders)
{
    const rc_real phase = orders->phase + orders->ahead, *amplitude = orders->newest, *harmonic = orders->plan->numbers;
    const rc_real *const end = harmonic + count_of(orders);
    rc_phasor gaps[WIDEST_GAP + 1], basis = {1, 0};
    rc_real sum = 0;
    turn_gaps(orders, phase, gaps);
    for (rc_real *own = orders->values; harmonic < end; harmonic++, amplitude += 2, own += RC_ORDER_VALUES) {
        basis = next_basis(basis, gaps, own, harmonic, phase);
        sum += amplitude[0] * basis.real - amplitude[1] * basis.imag;
    }
    return sum;
}

rc_real rc_orders_play(rc_orders *orders, rc_real newest, rc_real kept)
{
    const rc_real speed = rc_abs(orders->speed), plain = turn_all(orders);
    if (kept == 0 && audibility(orders->plan->numbers[count_of(orders) - 1] * speed) == 1)
        return newest * plain;
    rc_real sum = 0;
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real *own = orders->values + RC_ORDER_VALUES * k;
        const rc_real real = newest * orders->newest[2 * k] + kept * orders->kept[2 * k];
        const rc_real imag = newest * orders->newest[2 * k + 1] + kept * orders->kept[2 * k + 1];
        sum += audibility(orders->plan->numbers[k] * speed) * (real * own[RC_COSINE] - imag * own[RC_SINE]);
    }
    return sum;
}

/* The row at or below `at`, of rows that begin with a rising number. Most often it is the `last` one found. */
static inline int32_t row_of(const rc_real *rows, int32_t width, int32_t count, rc_real at, int32_t last)
{
    int32_t low = 0, high = count - 1;
    if ((rows[width * last] <= at || !last) && (at < rows[width * (last + 1)] || last + 1 == high))
        return last;
    while (high - low > 1) {
        const int32_t middle = (low + high) >> 1;
        if (rows[width * middle] <= at)
            low = middle;
        else
            high = middle;
    }
    return low;
}

/* How far `at` is towards the next row. */
static inline rc_real share_of(const rc_real *row, int32_t width, rc_real at)
{
    return rc_clamp((at - row[0]) / (row[width] - row[0]), 0, 1);
}

static rc_real between(const rc_real *row, int32_t width, int32_t column, rc_real share)
{
    return row[column] + share * (row[width + column] - row[column]);
}

void rc_orders_retune(rc_orders *orders, int32_t count)
{
    const rc_phasing *phasing = orders->plan->phasing;
    const rc_real *knots = orders->plan->numbers + phasing->order_count, speed = rc_abs(orders->speed);
    const rc_real *paces = knots + RC_KNOT_VALUES * phasing->knot_count;
    orders->pace_row = row_of(paces, 2, phasing->pace_count, speed, orders->pace_row);
    paces += 2 * orders->pace_row;
    const rc_real pace = between(paces, 2, 1, share_of(paces, 2, speed));
    for (int32_t done = 0; done < count && done < phasing->order_count; done++) {
        rc_real *own = orders->values + RC_ORDER_VALUES * orders->due;
        const rc_real frequency = orders->plan->numbers[orders->due] * speed;
        const int32_t knot = row_of(knots, RC_KNOT_VALUES, phasing->knot_count, frequency, (int32_t)own[RC_KNOT]);
        const rc_real *row = knots + RC_KNOT_VALUES * knot, share = share_of(row, RC_KNOT_VALUES, frequency);
        own[RC_KNOT] = RC(knot);
        own[RC_GAIN_REAL] = pace * between(row, RC_KNOT_VALUES, 1, share);
        own[RC_GAIN_IMAG] = pace * between(row, RC_KNOT_VALUES, 2, share);
        own[RC_RATE] = pace * between(row, RC_KNOT_VALUES, 3, share);
        own[RC_POWER] = between(row, RC_KNOT_VALUES, 4, share);
        orders->due = orders->due + 1 < phasing->order_count ? orders->due + 1 : 0;
    }
}

/* Of an amplitude. `lesson` has the sign of the speed in its imaginary part, since turning back conjugates a gain. */
static inline rc_phasor change_of(const rc_real *own, rc_phasor basis, rc_phasor lesson)
{
    const rc_real real = own[RC_GAIN_REAL] * lesson.real, imag = own[RC_GAIN_IMAG] * lesson.imag;
    const rc_phasor change = {real * basis.real + imag * basis.imag, imag * basis.real - real * basis.imag};
    return change;
}

/* Against windup each takes in the clamp's excess. That loop is stable while the shares sum to under 2. */
static void unwind(rc_orders *orders, rc_real excess)
{
    const rc_real most = RC(0.8) / RC(count_of(orders) * orders->plan->phasing->count);
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real *own = orders->values + RC_ORDER_VALUES * k, change = rc_min(8 * own[RC_RATE], most) * excess;
        orders->newest[2 * k] += change * own[RC_COSINE];
        orders->newest[2 * k + 1] -= change * own[RC_SINE];
    }
}

rc_real rc_orders_learn(rc_orders *orders, rc_real lesson, rc_real excess)
{
    const rc_phasor signed_lesson = {lesson, orders->speed < 0 ? -lesson : lesson};
    const rc_real *harmonic = orders->plan->numbers, *const end = harmonic + count_of(orders), *own = orders->values;
    rc_real turned = 0;
    for (rc_real *amplitude = orders->newest; harmonic < end; harmonic++, amplitude += 2, own += RC_ORDER_VALUES) {
        const rc_phasor basis = {own[RC_COSINE], own[RC_SINE]}, change = change_of(own, basis, signed_lesson);
        turned += *harmonic * own[RC_POWER] * (amplitude[0] * change.imag - amplitude[1] * change.real);
        amplitude[0] += change.real;
        amplitude[1] += change.imag;
    }
    if (excess != 0)
        unwind(orders, excess);
    return turned;
}

void rc_orders_learn_late(rc_orders *orders, rc_real lesson, rc_real excess, rc_real turns)
{
    const rc_phasor signed_lesson = {lesson, orders->speed < 0 ? -lesson : lesson};
    const rc_real phase = orders->phase + orders->ahead - turns, *harmonic = orders->plan->numbers;
    const rc_real *const end = harmonic + count_of(orders);
    rc_real *amplitude = orders->newest;
    rc_phasor gaps[WIDEST_GAP + 1], basis = {1, 0};
    turn_gaps(orders, phase, gaps);
    for (rc_real *own = orders->values; harmonic < end; harmonic++, amplitude += 2, own += RC_ORDER_VALUES) {
        basis = next_basis(basis, gaps, own, harmonic, phase);
        const rc_phasor change = change_of(own, basis, signed_lesson);
        amplitude[0] += change.real;
        amplitude[1] += change.imag;
    }
    if (excess != 0)
        unwind(orders, excess);
}

void rc_orders_inherit(rc_orders *orders, rc_orders *old)
{
    const rc_real ahead = old->ahead - orders->ahead;
    orders->phase = old->phase;
    orders->speed = old->speed;
    for (int32_t k = 0, source = 0; k < count_of(orders); k++) {
        const rc_real harmonic = orders->plan->numbers[k];
        while (source + 1 < count_of(old) && old->plan->numbers[source] < harmonic)
            source++;
        if (old->plan->numbers[source] != harmonic)
            continue;
        const rc_phasor was = {old->newest[2 * source], old->newest[2 * source + 1]};
        const rc_phasor now = rc_times(was, rc_after_turns(harmonic * ahead));
        orders->newest[2 * k] = orders->kept[2 * k] = now.real;
        orders->newest[2 * k + 1] = orders->kept[2 * k + 1] = now.imag;
        orders->values[RC_ORDER_VALUES * k + RC_OFFSET] = old->values[RC_ORDER_VALUES * source + RC_OFFSET];
        old->newest[2 * source] = old->newest[2 * source + 1] = 0;
    }
}

void rc_orders_foresee(rc_orders *orders, rc_real weight, rc_real *values, int32_t count)
{
    turn_all(orders);
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real *own = orders->values + RC_ORDER_VALUES * k, frequency = orders->plan->numbers[k] * orders->speed;
        const rc_real size = weight * audibility(rc_abs(frequency));
        const rc_phasor turn = rc_after_turns(frequency), basis = {own[RC_COSINE], own[RC_SINE]};
        rc_phasor line = {size * orders->newest[2 * k], size * orders->newest[2 * k + 1]};
        line = rc_times(line, basis);
        for (int32_t n = 0; n < count && (line.real != 0 || line.imag != 0); n++)
            values[n] += (line = rc_times(line, turn)).real;
    }
}
