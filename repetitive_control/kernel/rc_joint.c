#include "rc_joint.h"

#include <string.h>

#include "rc_host.h"
#include "rc_math.h"

/* For version 1, as loop/planning.py and designing/protections.py would have them. */
#define FADE_PERIODS 8
#define SERVO_GAIN RC(1.25)
#define TIMEOUT RC(0.5) /* seconds */

static int32_t computed_signal(const rc_program *program, const char *name)
{
    for (int32_t i = 0; i < program->network.signal_count; i++)
        if (!strcmp(program->labels[i].name, name) && program->network.signals[i].input < 0)
            return i;
    return -1;
}

/* Whether a constant that is added to a signal's past stays in it. */
static int integrates(const rc_network *network, int32_t index)
{
    rc_real sum = 0;
    for (int32_t k = 0; index >= 0 && k < network->signals[index].term_count; k++) {
        const rc_term *term = &network->terms[network->signals[index].first_term + k];
        for (int32_t tap = 0; term->source == index && tap < term->tap_count; tap++)
            sum += network->reals[term->first_tap + tap];
    }
    return rc_abs(sum - 1) < RC(1e-12);
}

/* In steps; 0 if it learns nothing. */
static rc_real longest_period(const rc_program *program)
{
    rc_real slowest = RC_INFINITY;
    for (int32_t i = 0; i < program->network.signal_count; i++)
        if (program->traits[i].frequency > 0)
            slowest = rc_min(program->traits[i].frequency, slowest);
    return rc_min(program->outline.step_rate / slowest, RC(1e6));
}

static void complete_version_1(rc_joint *joint, int positions)
{
    rc_program *program = &joint->program;
    rc_outline *outline = &program->outline;
    rc_protection *protection = &program->protection;
    const rc_real period = longest_period(program), gain = RC(program->safe_gain);
    outline->feedforward = gain;
    outline->demand = computed_signal(program, "demand");
    outline->correction = computed_signal(program, "correction");
    outline->feedback = computed_signal(program, "feedback");
    outline->target = computed_signal(program, "target");
    outline->error = computed_signal(program, "error");
    outline->integrates = integrates(&program->network, outline->feedback);
    outline->mean_steps = (int32_t)rc_round(period >= 1 ? period * (rc_floor(64 / period) + 1) : 64);
    outline->blend_steps = (int32_t)rc_clamp(period / 4, 4, 64);
    outline->fade_steps = (int32_t)rc_clamp(FADE_PERIODS * period, 64, 4096);

    const rc_part whole = {0, 0, outline->correction, -1, -1, 0, 0, 0, 0, 0};
    joint->whole = whole;
    program->parts = &joint->whole;
    program->part_count = period > 0 && outline->correction >= 0;

    protection->safe_command = gain == 0 ? RC(program->safe_offset) : RC_NAN;
    const int is_servo = gain <= SERVO_GAIN && gain * SERVO_GAIN >= 1 && isnan(program->setpoint);
    protection->hold_gain = !positions ? 0 : is_servo ? 1 : gain;
    protection->timeout = (int32_t)rc_clamp(TIMEOUT * outline->step_rate / RC(outline->steps_per_sample), 2, RC(1e9));
    protection->span = (int32_t)rc_max(rc_round(RC(outline->mean_steps) / RC(outline->steps_per_sample)), 1);
    protection->spans = 1;
}

const char *rc_joint_check(rc_joint *joint, const rc_program *program, int positions)
{
    if (program->kind != RC_CONTROLLER)
        return "the network is a plant, not a controller";
    joint->program = *program;
    program = &joint->program;
    if (program->version == 1)
        complete_version_1(joint, positions);
    const rc_plan plan = {&program->network,   &program->outline,
                          program->traits,     program->parts,
                          program->lines,      program->part_count,
                          program->line_count, program->phasing.source == RC_CLOCK ? NULL : &program->phasing,
                          program->numbers,    program->number_count};
    joint->plan = plan;
    const char *fault = rc_check_plan(&plan);
    return fault ? fault : rc_check_protection(&program->protection);
}

static size_t aligned(int32_t count, size_t each)
{
    return ((size_t)count * each + sizeof(double) - 1) / sizeof(double) * sizeof(double);
}

static size_t follower_size(const rc_plan *plan)
{
    const rc_follower_kind *kind = plan->phasing ? rc_follower_kind_of(plan) : NULL;
    return kind ? aligned(1, kind->state_size) + aligned(kind->size(plan->phasing), sizeof(rc_real)) : 0;
}

static size_t own_size(const rc_joint *joint)
{
    const rc_plan *plan = &joint->plan;
    const int32_t numbers = plan->network->memory_size + rc_controller_size(plan) +
                            rc_axis_size(plan->outline, &joint->program.protection);
    return aligned(plan->part_count, sizeof(rc_wave)) + aligned(plan->network->signal_count, sizeof(rc_cursor)) +
           aligned(numbers, sizeof(rc_real));
}

size_t rc_joint_size(const rc_joint *joint)
{
    return own_size(joint) + follower_size(&joint->plan);
}

void rc_joint_init(rc_joint *joint, void *storage)
{
    const rc_plan *plan = &joint->plan;
    char *cursors = (char *)storage + aligned(plan->part_count, sizeof(rc_wave));
    rc_real *memory = (rc_real *)(void *)(cursors + aligned(plan->network->signal_count, sizeof(rc_cursor)));
    rc_real *rest = memory + plan->network->memory_size;
    rc_controller_init(&joint->controller, plan, memory, (rc_cursor *)(void *)cursors, (rc_wave *)storage, rest);
    if (plan->phasing) {
        const rc_follower_kind *kind = rc_follower_kind_of(plan);
        char *follower = (char *)storage + own_size(joint);
        rc_controller_attach(&joint->controller, kind, (rc_follower *)(void *)follower,
                             (rc_real *)(void *)(follower + aligned(1, kind->state_size)));
    }
    rc_axis_init(&joint->axis, &joint->controller, &joint->program.protection, rest + rc_controller_size(plan));
}
