/* Orders by angle written out by hand, and the same loop round the runtime's. Both are in float. */
#include "rc_orders.h"

enum { ORDERS = 40, RETUNED = 4 };

typedef struct {
    int32_t knot_count, pace_count, delay, count;
    float speed; /* turns a sample */
    const float *numbers, *phases, *lessons;
} Task;

/* Not inlined, since a controller is called once a sample. Its gains are given, and not looked up for the speed. */
__attribute__((noinline)) static float step(const float *orders, const float *gains, float *amplitudes, float angle,
                                            float earlier, float lesson)
{
    float sum = 0;
    for (int k = 0; k < ORDERS; k++) {
        float *own = amplitudes + 2 * k;
        const float cosine = cosf(orders[k] * earlier), sine = sinf(orders[k] * earlier);
        sum += own[0] * cosf(orders[k] * angle) - own[1] * sinf(orders[k] * angle);
        own[0] += lesson * (gains[2 * k] * cosine + gains[2 * k + 1] * sine);
        own[1] += lesson * (gains[2 * k + 1] * cosine - gains[2 * k] * sine);
    }
    return sum;
}

void run_by_hand(const Task *task, const float *gains, float *corrections)
{
    float amplitudes[2 * ORDERS] = {0};
    for (int k = 0; k < task->count; k++) {
        const float angle = RC_TURN * task->phases[k], earlier = angle - RC_TURN * task->delay * task->speed;
        corrections[k] = step(task->numbers, gains, amplitudes, angle, earlier, task->lessons[k]);
    }
}

void run_orders(const Task *task, float *corrections)
{
    const rc_phasing phasing = {
        .count = 1, .order_count = ORDERS, .knot_count = task->knot_count, .pace_count = task->pace_count};
    const rc_plan plan = {.phasing = &phasing, .numbers = task->numbers};
    float newest[2 * ORDERS], kept[2 * ORDERS], values[RC_ORDER_VALUES * ORDERS];
    rc_orders orders;
    rc_orders_init(&orders, &plan, newest, kept, values);
    rc_orders_reset(&orders);
    orders.speed = task->speed;
    rc_orders_retune(&orders, ORDERS);
    for (int k = 0; k < task->count; k++) {
        rc_orders_place(&orders, task->phases[k], k && task->phases[k] < task->phases[k - 1]);
        rc_orders_retune(&orders, RETUNED);
        corrections[k] = rc_orders_play(&orders, 1, 0);
        rc_orders_learn_late(&orders, task->lessons[k], 0, task->delay * task->speed);
    }
}
