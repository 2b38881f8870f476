/* The galvo's `quasi` controller written out by hand, and the same loop round each form of its network. */
#include "bare.h"
#include "protected.h"
#include "rc_kernel.h"

enum { PERIOD = 40, PLANT_LAG = 2, LOWPASS_LAG = 35, LOWPASS = 7, ZEROS = 6, POLES = 3, RING = 64 };

typedef struct {
    double b[ZEROS + 1], a[POLES + 1]; /* the plant's inverse as one difference equation */
    double lowpass[LOWPASS];
    double baseline, model_gain, input_gain, retention, limit;
} Taps;

typedef struct {
    double inverse[ZEROS], commands[PLANT_LAG], memory[RING];
    unsigned now;
} State;

/* Not inlined, since a controller is called once a sample and cannot keep its state in registers. */
__attribute__((noinline)) static double step(const Taps *t, State *s, double measurement, double reference)
{
    const double error = reference - measurement;
    const unsigned now = s->now++;
    const double inverse = t->b[0] * error + s->inverse[0];
    for (int k = 1; k <= ZEROS; k++)
        s->inverse[k - 1] = t->b[k] * error + (k < ZEROS ? s->inverse[k] : 0) - (k <= POLES ? t->a[k] * inverse : 0);

    const double disturbance = inverse + t->model_gain * s->commands[now % PLANT_LAG];
    s->memory[now % RING] = t->input_gain * disturbance + t->retention * s->memory[(now - PERIOD) % RING];
    double command = t->baseline * error;
    for (int k = 0; k < LOWPASS; k++)
        command += t->lowpass[k] * s->memory[(now - LOWPASS_LAG - k) % RING];
    command = command < -t->limit ? -t->limit : command > t->limit ? t->limit : command;
    return s->commands[now % PLANT_LAG] = command;
}

void run_by_hand(const Taps *taps, int count, const double *measurements, double *commands)
{
    State state = {0};
    for (int k = 0; k < count; k++)
        commands[k] = step(taps, &state, measurements[k], 0);
}

void run_bare(int count, const double *measurements, double *commands)
{
    bare_reset();
    for (int k = 0; k < count; k++)
        commands[k] = bare_step(measurements[k], 0);
}

void run_protected(int count, const double *measurements, double *commands)
{
    protected_reset();
    for (int k = 0; k < count; k++)
        commands[k] = protected_step(measurements[k], 0);
}

void run_kernel(const rc_signal *signals, int signal_count, const rc_term *terms, const double *reals, double *memory,
                rc_cursor *cursors, int output, int count, const double *measurements, double *commands)
{
    rc_network network = {
        .signals = signals, .terms = terms, .reals = reals, .signal_count = signal_count, .input_count = 2, .period = 1};
    rc_op ops[RC_MOST_OPS(signal_count, signals[signal_count - 1].first_term + signals[signal_count - 1].term_count)];
    rc_compile(&network, ops);
    rc_state state = {.memory = memory, .cursors = cursors};
    rc_reset(&network, &state);
    for (int k = 0; k < count; k++) {
        rc_tick(&network, &state, (const double[]){measurements[k], 0});
        commands[k] = rc_value(&network, &state, output);
    }
}
