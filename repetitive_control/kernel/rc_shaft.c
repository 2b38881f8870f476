#include "rc_shaft.h"

#include "rc_math.h"

#define SMOOTHED 32 /* samples of the speed; methods/phased/orders.py knows it */
#define RETUNED 4   /* gains a step; that file knows how old this makes them */
#define QUICK 4     /* samples of the speed that carries the angle on to when the command acts */
#define COASTED 8   /* samples for which a speed can stand in for an angle */
#define DOUBTED_ANGLES 2
#define SENSELESS RC(0.2) /* turns by which an angle is not where its speed puts it */
#define WITHIN_A_COUNT RC(0.2) /* the share of such a surprise that is believed */
#define TRUST_STEP RC(1.0 / 16)

static int32_t shaft_size(const rc_phasing *phasing)
{
    return (6 + RC_ORDER_VALUES) * phasing->order_count + phasing->delay + 1;
}

static void shaft_init(rc_follower *follower, rc_real *storage)
{
    const int32_t learned = follower->learned = 2 * follower->phasing->order_count;
    follower->newest = storage;
    follower->kept = storage + learned;
    follower->saved = storage + 2 * learned;
    for (int32_t k = 0; k < learned; k++)
        follower->saved[k] = 0;
    rc_orders_init(&((rc_shaft *)follower)->orders, follower->plan, storage, follower->kept, storage + 3 * learned);
    ((rc_shaft *)follower)->moves = storage + shaft_size(follower->phasing) - follower->phasing->delay - 1;
}

static void shaft_clear(rc_follower *follower, int restart)
{
    rc_shaft *shaft = (rc_shaft *)follower;
    rc_orders_silence(&shaft->orders);
    if (!restart)
        return;
    rc_orders_reset(&shaft->orders);
    for (int32_t k = 0; k < follower->learned; k++)
        follower->newest[k] = follower->kept[k] = follower->saved[k];
    shaft->trust = shaft->unevenness = shaft->resolution = shaft->owed = shaft->believed = shaft->doubted = 0;
    shaft->doubts = shaft->distrust = shaft->known = shaft->head = 0;
    shaft->pace = shaft->quick = shaft->bends = shaft->lags = 0;
    shaft->turned[0] = shaft->turned[1] = shaft->slip = RC_NAN;
    for (int32_t k = 0; k <= follower->phasing->delay; k++)
        shaft->moves[k] = 0;
    shaft->unheard = follower->phasing->source == RC_ANGLE;
    shaft->missed = INT32_MAX;
    follower->footing = RC_NO_PHASE;
}

static void advance_shaft(rc_shaft *shaft)
{
    shaft->head = shaft->head < shaft->follower.phasing->delay ? shaft->head + 1 : 0;
    shaft->moves[shaft->head] = shaft->orders.speed;
    rc_orders_advance(&shaft->orders);
}

static void stand_on(rc_shaft *shaft, rc_footing footing)
{
    rc_follower *follower = &shaft->follower;
    const rc_real speed = rc_max(rc_abs(shaft->orders.speed), follower->phasing->lowest);
    follower->footing = footing;
    follower->speed = shaft->orders.speed;
    shaft->pace += (speed - shaft->pace) * (shaft->known < SMOOTHED ? 1 : RC(1) / (8 * SMOOTHED));
    follower->period = 1 / (follower->plan->numbers[0] * shaft->pace);
    shaft->trust = rc_clamp(shaft->trust + (footing == RC_NO_PHASE ? -TRUST_STEP : TRUST_STEP), 0, 1);
    rc_orders_retune(&shaft->orders, RETUNED);
}

static rc_real shorter_way(rc_real turns)
{
    return turns - rc_round(turns);
}

/* Whether the shaft can have got there. Between two samples it may stop dead, but it cannot leap. */
static int is_plausible(const rc_shaft *shaft, rc_real surprise)
{
    const rc_real usual = 4 * shaft->unevenness + 2 * shaft->resolution + 2 * rc_abs(shaft->orders.speed);
    const rc_real limit = (shaft->doubts ? 1 : RC(shaft->missed) + 1) * (usual + shaft->follower.phasing->lowest);
    return shaft->known < COASTED || shaft->resolution == 0 || rc_abs(surprise) <= rc_min(limit, SENSELESS);
}

/* A count is the least by which the angle, or its change, has been seen to change. */
static void note_resolution(rc_shaft *shaft, rc_real phase)
{
    const rc_real change = shorter_way(phase - shaft->believed);
    const rc_real steps[] = {rc_abs(change), shaft->known > 1 ? rc_abs(change - shaft->last_change) : 0};
    for (int k = 0; k < 2; k++)
        if (steps[k] > (RC_IS_FLOAT ? RC(1e-6) : RC(1e-11)) && (shaft->resolution == 0 || steps[k] < shaft->resolution))
            shaft->resolution = steps[k];
    shaft->last_change = change;
}

/* `surprise` is its distance from the phase that was expected. */
static void take_angle(rc_shaft *shaft, rc_real phase, rc_real surprise)
{
    rc_orders *orders = &shaft->orders;
    if (shaft->known && !shaft->missed) {
        shaft->unevenness = rc_max(shaft->known > 1 ? rc_abs(surprise) : 0, RC(0.999) * shaft->unevenness);
        note_resolution(shaft, phase);
    }
    shaft->owed = phase == shaft->believed ? shaft->owed : 0;
    shaft->believed = phase;
    /* Within a count the speed says more than the angle, whose steps would mix the lesson's noise into every order. */
    const rc_real half = shaft->known == SMOOTHED ? shaft->resolution / 2 : 0;
    const rc_real doubt = (1 - WITHIN_A_COUNT) * rc_clamp(surprise, -half, half), place = phase - doubt;
    const rc_real wrapped = place - rc_floor(place);
    surprise -= doubt;
    shaft->moves[shaft->head] += shaft->known ? surprise : 0;
    rc_orders_place(orders, wrapped, (int32_t)rc_round(orders->phase + surprise - wrapped));
    if (shaft->known)
        orders->speed = shorter_way(orders->speed + surprise / RC(shaft->known));
    orders->carry = 0;
    shaft->known += shaft->known < SMOOTHED;
    shaft->distrust -= shaft->distrust > 0;
    shaft->missed = shaft->doubts = 0;
}

static void read_angle(rc_shaft *shaft)
{
    const rc_phasing *phasing = shaft->follower.phasing;
    const double turns = shaft->follower.angle / ((double)phasing->travel + (double)phasing->travel_rest);
    const rc_real phase = fabs(turns) < 1e12 ? RC(turns - floor(turns)) : RC_NAN;
    const rc_real surprise = shorter_way(phase - shaft->orders.phase);
    const int agrees = is_plausible(shaft, shorter_way(phase - shaft->doubted - shaft->orders.speed));
    /* A speed that is wrong by a fraction of a turn is borne out by every few angles. */
    if (isfinite(phase) && (shaft->missed > COASTED || shaft->distrust > COASTED))
        shaft->known = shaft->distrust = 0;
    if (isfinite(phase) && (!shaft->known || is_plausible(shaft, surprise))) {
        take_angle(shaft, phase, surprise);
    } else if (isfinite(phase) && shaft->doubts >= DOUBTED_ANGLES && agrees) {
        /* The encoder has another zero now. */
        shaft->follower.slipped = 1;
        shaft->known = 0;
        take_angle(shaft, phase, surprise);
    } else {
        shaft->doubts = !isfinite(phase) ? 0 : agrees ? shaft->doubts + 1 : 1;
        shaft->distrust += 2 * !!isfinite(phase);
        shaft->doubted = phase;
        shaft->missed += shaft->missed < INT32_MAX;
    }
}

/*
 * A plant's lag does not say how much of it is the speed sensor's, and that part does not make the command late. The
 * angle tells: over a sample it changes by the measured speed, plus (lag - 1/2) times that speed's change. This fits
 * the differences of both, which an error of scale hardly moves. Until it knows better, the lag is half a sample.
 */
static void note_sensor_lag(rc_shaft *shaft, rc_real turned)
{
    const rc_real slip = shaft->missed || shaft->known < COASTED ? RC_NAN : shaft->last_change - turned;
    const rc_real bend = turned - 2 * shaft->turned[0] + shaft->turned[1], lag = bend * (slip - shaft->slip);
    if (rc_abs(lag) < 1 && rc_abs(bend) < SENSELESS) {
        shaft->bends += bend * bend;
        shaft->lags += lag;
    }
    shaft->turned[1] = shaft->turned[0];
    shaft->turned[0] = turned;
    shaft->slip = slip;
}

static void look_ahead(rc_shaft *shaft)
{
    const rc_phasing *phasing = shaft->follower.phasing;
    const rc_real weight = shaft->bends + shaft->resolution * shaft->resolution;
    const rc_real lag = phasing->turning == 0 ? 0 : RC(0.5) + (weight > 0 ? shaft->lags / weight : 0);
    shaft->orders.ahead = rc_max(phasing->lead - rc_max(lag, 0), RC(0.5)) * shaft->quick;
}

static void follow_angle(rc_follower *follower)
{
    rc_shaft *shaft = (rc_shaft *)follower;
    const rc_phasing *phasing = follower->phasing;
    advance_shaft(shaft);
    read_angle(shaft);
    shaft->quick += (shaft->moves[shaft->head] - shaft->quick) / (shaft->known < COASTED ? 1 : QUICK + phasing->lead);
    look_ahead(shaft);
    const rc_real speed = rc_abs(shaft->orders.speed);
    /* An angle that stands while the shaft turns by a part of the finest line is no stall. */
    const rc_real finest = 1 / follower->plan->numbers[phasing->order_count - 1];
    const int is_stale = rc_abs(shaft->owed) > rc_max(finest, 4 * shaft->resolution);
    const int is_within = speed >= phasing->lowest && speed <= phasing->highest;
    shaft->unheard = rc_max(shaft->unheard - (is_within ? speed * follower->plan->numbers[0] : 0), 0);
    if (is_stale)
        shaft->missed = COASTED + 1;
    const int is_lost = shaft->missed > COASTED || shaft->known < COASTED || shaft->unevenness > SENSELESS;
    stand_on(shaft, is_lost ? RC_NO_PHASE : is_within ? RC_IN_PHASE : RC_TOO_SLOW);
}

static void follow_frequency(rc_follower *follower)
{
    rc_shaft *shaft = (rc_shaft *)follower;
    const rc_phasing *phasing = follower->phasing;
    const rc_real speed = follower->frequency / follower->plan->outline->step_rate;
    if (rc_abs(speed) >= phasing->lowest && rc_abs(speed) <= phasing->highest) {
        shaft->orders.speed = speed;
        shaft->missed = shaft->doubts = 0;
    } else {
        shaft->missed += shaft->missed < INT32_MAX;
        shaft->doubts += !isnan(speed) && shaft->doubts <= DOUBTED_ANGLES;
    }
    const int is_lost = shaft->missed > phasing->timeout || shaft->doubts > DOUBTED_ANGLES;
    /* The machine has gone on without it, so the correction would come back out of phase. */
    if (is_lost && shaft->trust == 0 && follower->footing == RC_NO_PHASE && shaft->known) {
        rc_orders_silence(&shaft->orders);
        shaft->known = 0;
    }
    shaft->known |= !is_lost;
    advance_shaft(shaft);
    stand_on(shaft, is_lost ? RC_NO_PHASE : RC_IN_PHASE);
}

static rc_real shaft_play(rc_follower *follower, rc_real newest, rc_real kept)
{
    rc_shaft *shaft = (rc_shaft *)follower;
    return shaft->trust * rc_orders_play(&shaft->orders, newest, kept);
}

/*
 * The lesson is what was missing from the command a few samples ago. It counts for the angle of that time, and for as
 * much as the shaft moved then. So it stays right while the speed ripples, and a shaft that sticks digs itself no well.
 */
static void learn_late(rc_shaft *shaft, const rc_lesson *lesson)
{
    const int32_t delay = shaft->follower.phasing->delay;
    rc_real turns = 0;
    int32_t at = shaft->head;
    for (int32_t k = 0; k < delay; k++, at = at ? at - 1 : delay)
        turns += shaft->moves[at];
    const rc_real moved = rc_abs(shaft->moves[at]) + shaft->resolution;
    const rc_real weight = rc_min(moved / (rc_abs(shaft->orders.speed) + shaft->resolution), 4);
    if (delay)
        rc_orders_learn_late(&shaft->orders, weight * lesson->lesson, lesson->excess, turns);
    else
        rc_orders_learn(&shaft->orders, weight * lesson->lesson, lesson->excess);
}

static void shaft_learn(rc_follower *follower, const rc_lesson *lesson)
{
    rc_shaft *shaft = (rc_shaft *)follower;
    const rc_real turned = lesson->measurement * follower->phasing->turning;
    if (rc_abs(turned) > follower->phasing->lowest)
        shaft->owed = rc_clamp(shaft->owed + turned, -RC(1e6), RC(1e6));
    if (shaft->unheard > 0) /* so it is settled before anything is learned with it */
        note_sensor_lag(shaft, turned);
    if (lesson->learns && follower->footing == RC_IN_PHASE && shaft->trust == 1 && shaft->unheard == 0)
        learn_late(shaft, lesson);
}

static int shaft_inherit(rc_follower *follower, rc_follower *before)
{
    rc_shaft *shaft = (rc_shaft *)follower, *old = (rc_shaft *)before;
    const rc_shaft own = *shaft;
    if (follower->phasing->travel != before->phasing->travel || follower->phasing->joint != before->phasing->joint)
        return 0;
    *shaft = *old;
    shaft->follower = own.follower;
    shaft->orders = own.orders;
    shaft->moves = own.moves;
    shaft->head = 0;
    for (int32_t k = 0; k <= follower->phasing->delay; k++)
        shaft->moves[k] = old->orders.speed;
    follower->footing = before->footing;
    look_ahead(shaft);
    rc_orders_inherit(&shaft->orders, &old->orders);
    rc_orders_retune(&shaft->orders, follower->phasing->order_count);
    return 0;
}

static void shaft_foresee(rc_follower *follower, rc_real weight, rc_real *values, int32_t count)
{
    rc_shaft *shaft = (rc_shaft *)follower;
    rc_orders_foresee(&shaft->orders, weight * shaft->trust, values, count);
}

const rc_follower_kind rc_by_angle = {sizeof(rc_shaft), shaft_size,  shaft_init,    shaft_clear,  follow_angle,
                                      shaft_play,       shaft_learn, shaft_inherit, shaft_foresee};
const rc_follower_kind rc_by_frequency = {sizeof(rc_shaft), shaft_size,  shaft_init,    shaft_clear, follow_frequency,
                                          shaft_play,       shaft_learn, shaft_inherit, shaft_foresee};
