#include "rc_orders.h"

#include "rc_math.h"

#define RETUNED 4          /* gains a step; methods/phased/orders.py knows how old that makes them */
#define NYQUIST_FADE 20    /* an order fades out over the last tenth of the band */
#define WHOLE_POWERS 12    /* a whole harmonic up to 2 to this power needs no sine of its own */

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
}

void rc_orders_silence(rc_orders *orders)
{
    for (int32_t k = 0; k < 2 * count_of(orders); k++)
        orders->newest[k] = orders->kept[k] = 0;
}

void rc_orders_reset(rc_orders *orders)
{
    rc_orders_silence(orders);
    for (int32_t k = 0; k < RC_ORDER_VALUES * count_of(orders); k++)
        orders->values[k] = 0;
    orders->phase = orders->carry = orders->speed = 0;
    orders->due = 0;
}

void rc_orders_place(rc_orders *orders, rc_real phase, int32_t turns)
{
    orders->phase = phase;
    for (int32_t k = 0; turns && k < count_of(orders); k++) {
        const rc_real harmonic = orders->plan->numbers[k];
        rc_real *offset = &orders->values[RC_ORDER_VALUES * k + RC_OFFSET];
        *offset += (harmonic - rc_floor(harmonic)) * RC(turns);
        *offset -= rc_floor(*offset);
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

void rc_orders_look_back(rc_orders *orders, rc_real turns)
{
    const rc_real phase = orders->phase + orders->plan->phasing->lead * orders->speed - turns;
    rc_phasor powers[WHOLE_POWERS], reached = {1, 0};
    int32_t known = 1, whole = 0;
    powers[0] = rc_turned_by(RC_TURN * phase);
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real harmonic = orders->plan->numbers[k];
        rc_real *own = orders->values + RC_ORDER_VALUES * k;
        rc_phasor basis;
        if (harmonic < (1 << WHOLE_POWERS) && harmonic == RC((int32_t)harmonic)) {
            for (int32_t rest = (int32_t)harmonic - whole, bit = 0; rest; rest >>= 1, bit++) {
                if (bit == known) {
                    powers[bit] = rc_times(powers[bit - 1], powers[bit - 1]);
                    known++;
                }
                if (rest & 1)
                    reached = rc_times(reached, powers[bit]);
            }
            whole = (int32_t)harmonic;
            basis = reached;
        } else {
            basis = rc_turned_by(RC_TURN * (harmonic * phase + own[RC_OFFSET]));
        }
        own[RC_COSINE] = basis.real;
        own[RC_SINE] = basis.imag;
    }
}

rc_real rc_orders_play(rc_orders *orders, rc_real newest, rc_real kept)
{
    const rc_real speed = rc_abs(orders->speed);
    rc_real sum = 0;
    rc_orders_look_back(orders, 0);
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real *own = orders->values + RC_ORDER_VALUES * k;
        const rc_real real = newest * orders->newest[2 * k] + kept * orders->kept[2 * k];
        const rc_real imag = newest * orders->newest[2 * k + 1] + kept * orders->kept[2 * k + 1];
        sum += audibility(orders->plan->numbers[k] * speed) * (real * own[RC_COSINE] - imag * own[RC_SINE]);
    }
    return sum;
}

/* The row at or below `at`, of rows that begin with a rising number; and how far `at` is towards the next. */
static const rc_real *look_up(const rc_real *rows, int32_t width, int32_t count, rc_real at, rc_real *share)
{
    int32_t low = 0, high = count - 1;
    while (high - low > 1) {
        const int32_t middle = (low + high) / 2;
        *(rows[width * middle] <= at ? &low : &high) = middle;
    }
    rows += width * low;
    *share = rc_clamp((at - rows[0]) / (rows[width] - rows[0]), 0, 1);
    return rows;
}

static rc_real between(const rc_real *row, int32_t width, int32_t column, rc_real share)
{
    return row[column] + share * (row[width + column] - row[column]);
}

void rc_orders_retune(rc_orders *orders)
{
    const rc_phasing *phasing = orders->plan->phasing;
    const rc_real *knots = orders->plan->numbers + phasing->order_count, speed = rc_abs(orders->speed);
    rc_real share;
    const rc_real *row = look_up(knots + RC_KNOT_VALUES * phasing->knot_count, 2, phasing->pace_count, speed, &share);
    const rc_real pace = between(row, 2, 1, share);
    for (int32_t done = 0; done < RETUNED && done < phasing->order_count; done++) {
        rc_real *own = orders->values + RC_ORDER_VALUES * orders->due;
        row = look_up(knots, RC_KNOT_VALUES, phasing->knot_count, orders->plan->numbers[orders->due] * speed, &share);
        own[RC_GAIN_REAL] = pace * between(row, RC_KNOT_VALUES, 1, share);
        own[RC_GAIN_IMAG] = pace * between(row, RC_KNOT_VALUES, 2, share);
        own[RC_RATE] = pace * between(row, RC_KNOT_VALUES, 3, share);
        own[RC_POWER] = between(row, RC_KNOT_VALUES, 4, share);
        orders->due = orders->due + 1 < phasing->order_count ? orders->due + 1 : 0;
    }
}

void rc_orders_learn(rc_orders *orders, rc_real lesson, rc_real excess)
{
    /* Against windup each takes in the clamp's excess. That loop is stable while the shares sum to under 2. */
    const rc_real most_unwinding = RC(0.8) / RC(count_of(orders) * orders->plan->phasing->count);
    const rc_real direction = orders->speed < 0 ? -1 : 1;
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real *own = orders->values + RC_ORDER_VALUES * k;
        const rc_real real = own[RC_GAIN_REAL] * lesson + rc_min(8 * own[RC_RATE], most_unwinding) * excess;
        const rc_real imag = own[RC_GAIN_IMAG] * lesson * direction;
        orders->newest[2 * k] += real * own[RC_COSINE] + imag * own[RC_SINE];
        orders->newest[2 * k + 1] += imag * own[RC_COSINE] - real * own[RC_SINE];
    }
}

void rc_orders_inherit(rc_orders *orders, rc_orders *old)
{
    const rc_real ahead = (old->plan->phasing->lead - orders->plan->phasing->lead) * old->speed;
    orders->phase = old->phase;
    orders->speed = old->speed;
    for (int32_t k = 0, source = 0; k < count_of(orders); k++) {
        const rc_real harmonic = orders->plan->numbers[k];
        while (source + 1 < count_of(old) && old->plan->numbers[source] < harmonic)
            source++;
        if (old->plan->numbers[source] != harmonic)
            continue;
        const rc_phasor was = {old->newest[2 * source], old->newest[2 * source + 1]};
        const rc_phasor now = rc_times(was, rc_turned_by(RC_TURN * harmonic * ahead));
        orders->newest[2 * k] = orders->kept[2 * k] = now.real;
        orders->newest[2 * k + 1] = orders->kept[2 * k + 1] = now.imag;
        orders->values[RC_ORDER_VALUES * k + RC_OFFSET] = old->values[RC_ORDER_VALUES * source + RC_OFFSET];
        old->newest[2 * source] = old->newest[2 * source + 1] = 0;
    }
}

void rc_orders_foresee(rc_orders *orders, rc_real weight, rc_real *values, int32_t count)
{
    rc_orders_look_back(orders, 0);
    for (int32_t k = 0; k < count_of(orders); k++) {
        const rc_real *own = orders->values + RC_ORDER_VALUES * k, frequency = orders->plan->numbers[k] * orders->speed;
        const rc_real size = weight * audibility(rc_abs(frequency));
        const rc_phasor turn = rc_turned_by(RC_TURN * frequency), basis = {own[RC_COSINE], own[RC_SINE]};
        rc_phasor line = {size * orders->newest[2 * k], size * orders->newest[2 * k + 1]};
        line = rc_times(line, basis);
        for (int32_t n = 0; n < count && (line.real != 0 || line.imag != 0); n++)
            values[n] += (line = rc_times(line, turn)).real;
    }
}
