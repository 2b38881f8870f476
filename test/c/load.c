/*
 * Loads networks and steps them.
 *
 *   load FILE          prints what the file holds, or the refusal
 *   load FILE INPUTS   prints the output and the ports for each row of binary doubles in INPUTS
 *   load --protected FILE INPUTS   the same for a controller behind its protections: its command and its status
 *   load --many FILE   for each text in FILE (a 32-bit length, then the bytes) prints "ok" or the refusal
 *
 * Every buffer has exactly its size, so that the sanitizer sees a read or a write past it.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rc_host.h"
#include "rc_joint.h"

typedef struct {
    rc_program program;
    rc_state state;
    void *storage;
} running;

typedef struct {
    rc_joint joint;
    rc_axis *axes[1];
    rc_loop loop;
    void *storage;
} guarded;

static const char *protect(guarded *it, const rc_program *program)
{
    const char *fault = rc_joint_check(&it->joint, program, 1);
    it->storage = fault ? NULL : malloc(rc_joint_size(&it->joint));
    if (!fault) {
        rc_joint_init(&it->joint, it->storage);
        it->axes[0] = &it->joint.axis;
        rc_loop_init(&it->loop, it->axes, 1, 0);
    }
    return fault;
}

static double step_protected(guarded *it, const double *inputs)
{
    rc_axis_refer(&it->joint.axis, inputs[1]);
    rc_loop_step(&it->loop, inputs);
    return it->joint.axis.command;
}

static void swap(guarded *next, guarded *old)
{
    int32_t *sources = malloc(sizeof *sources * (size_t)next->joint.program.network.signal_count);
    rc_match(&next->joint.plan, &old->joint.plan, sources);
    rc_axis_take_over(&next->joint.axis, &old->joint.axis, sources);
    next->loop = old->loop;
    next->loop.axes = next->axes;
    free(sources);
}

/* Through a reference that moves, a freeze, an error that grows, a reset, and wild values. */
static void run_protected(guarded *it, int32_t from, int32_t to)
{
    const rc_signal *output = rc_output(&it->joint.controller);
    const double wild[] = {NAN, 1e308, -1e308, INFINITY, 0};
    for (int32_t k = from; k < to; k += it->joint.program.ticks_per_step) {
        const double inputs[] = {k > 380 ? wild[k % 5] : 1e-7 * k * k * sin(k),
                                 k > 390 ? wild[k % 3] : 0.01 * sin(k / 2)};
        rc_follower *follower = it->joint.controller.follower;
        if (follower) {
            follower->angle = k > 385 ? wild[k % 5] : 0.2 * k;
            follower->frequency = k > 385 ? wild[k % 5] : 7;
            follower->late = k > 385 ? wild[k % 5] : k % 45 ? NAN : 0.3;
        }
        const double command = step_protected(it, inputs);
        if (it->loop.running && !(output->low <= command && command <= output->high && isfinite(command)))
            abort();
        if (k == 100 || k == 130)
            rc_axis_freeze(&it->joint.axis, k == 100);
        if (k == 330)
            rc_loop_reset(&it->loop);
    }
}

/* It takes over from a network that is sound, and hands back to it. */
static const char *exercise_protected(const rc_program *program, const rc_program *sound)
{
    guarded it, before, after;
    const char *fault = protect(&it, program);
    if (fault)
        return fault;
    if (protect(&before, sound) || protect(&after, sound))
        abort();
    run_protected(&before, 0, 90);
    swap(&it, &before);
    run_protected(&it, 90, 300);
    swap(&after, &it);
    run_protected(&after, 300, 320);
    rc_joint_init(&it.joint, it.storage);
    rc_loop_init(&it.loop, it.axes, 1, 0);
    run_protected(&it, 300, 400);
    rc_loop_stop(&it.loop);
    free(it.storage);
    free(before.storage);
    free(after.storage);
    return NULL;
}

static const char *start(FILE *file, size_t length, running *it)
{
    char *text = malloc(length);
    if (fread(text, 1, length, file) != length)
        abort();
    const size_t size = rc_storage_size(text, length);
    memset(it, 0, sizeof *it);
    it->storage = size ? malloc(size) : NULL;
    if (size && !rc_load(text, length, it->storage, size - 1, &it->program))
        abort();
    const char *fault = rc_load(text, length, it->storage, size, &it->program);
    free(text);
    if (fault)
        return fault;
    it->state.memory = malloc((size_t)it->program.network.memory_size * sizeof(rc_real));
    it->state.cursors = malloc((size_t)it->program.network.signal_count * sizeof(rc_cursor));
    rc_reset(&it->program.network, &it->state);
    return NULL;
}

static void stop(running *it)
{
    free(it->storage);
    free(it->state.memory);
    free(it->state.cursors);
}

static double step(running *it, const double *inputs)
{
    for (int32_t k = 0; k < it->program.ticks_per_step; k++)
        rc_tick(&it->program.network, &it->state, inputs);
    return rc_value(&it->program.network, &it->state, it->program.output);
}

static void exercise(running *it)
{
    const rc_program *program = &it->program;
    const rc_signal *output = &program->network.signals[program->output];
    const double values[] = {1, -0.5, NAN, 1e308, -1e308, INFINITY, 0};
    for (int32_t k = 0; k < 1 + 40 / program->ticks_per_step; k++) {
        double inputs[16];
        for (int i = 0; i < 16; i++)
            inputs[i] = values[(k / 2 + i) % 7];
        const double command = step(it, inputs);
        if (program->kind == RC_CONTROLLER && !(isfinite(command) && output->low <= command && command <= output->high))
            abort();
    }
    for (int32_t i = 0; i < program->network.signal_count; i++)
        if (!strlen(program->labels[i].name) || strlen(program->labels[i].role) > 1 << 24)
            abort();
    for (int32_t i = 0; i < program->port_count; i++)
        if (!strlen(program->ports[i].joint) || program->ports[i].signal >= program->network.signal_count)
            abort();
}

static void describe(const rc_program *p)
{
    printf("%s\t%d\t%d\t%a\t%a\t%a\t%a\n", p->kind == RC_PLANT ? "plant" : "controller", (int)p->ticks_per_step,
           (int)p->steps_per_sample, p->step_rate, p->setpoint, p->safe_offset, p->safe_gain);
    for (int32_t i = 0; i < p->network.signal_count; i++)
        printf("signal\t%s\t%s\t%a\n", p->labels[i].name, p->labels[i].role, p->labels[i].frequency);
    for (int32_t i = 0; i < p->port_count; i++)
        printf("port\t%s\t%s\t%s\n", p->ports[i].joint, p->ports[i].field, p->labels[p->ports[i].signal].name);
    for (int32_t i = 0; i < p->network.real_count; i++)
        printf("number\t%a\n", p->network.reals[i]);
}

int main(int count, char **words)
{
    running it;
    const int many = count > 2 && !strcmp(words[1], "--many");
    const int protected = count > 3 && !strcmp(words[1], "--protected");
    FILE *file = count > 1 ? fopen(words[1 + many + protected], "rb") : NULL;
    if (!file)
        return 3;
    if (many) {
        running first = {0};
        for (uint32_t length; fread(&length, sizeof length, 1, file);) {
            const char *fault = start(file, length, &it);
            if (!fault)
                exercise(&it);
            if (!fault && it.program.kind == RC_CONTROLLER)
                fault = exercise_protected(&it.program, first.storage ? &first.program : &it.program);
            puts(fault ? fault : "ok");
            if (!fault && it.program.kind == RC_CONTROLLER && !first.storage)
                first = it;
            else
                stop(&it);
        }
        stop(&first);
        return fclose(file);
    }
    fseek(file, 0, SEEK_END);
    const size_t length = (size_t)ftell(file);
    rewind(file);
    const char *fault = start(file, length, &it);
    if (fault) {
        fprintf(stderr, "error: %s\n", fault);
    } else if (count == 2) {
        describe(&it.program);
    } else if (protected && (file = freopen(words[3], "rb", file))) {
        guarded joint;
        fault = protect(&joint, &it.program);
        for (double inputs[2]; !fault && fread(inputs, sizeof inputs, 1, file);) {
            const double command = step_protected(&joint, inputs);
            printf("%.17g %d\n", command, (int)rc_status_of(&joint.loop, 0));
        }
        free(joint.storage);
    } else if (file && (file = freopen(words[2], "rb", file))) {
        for (double inputs[16]; fread(inputs, sizeof(double) * (size_t)it.program.network.input_count, 1, file);) {
            printf("%.17g", step(&it, inputs));
            for (int32_t i = 0; i < it.program.port_count; i++)
                printf(" %.17g", rc_value(&it.program.network, &it.state, it.program.ports[i].signal));
            puts("");
        }
    }
    stop(&it);
    return file && !fclose(file) && !fault ? 0 : 2;
}
