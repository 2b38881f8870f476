/* The format is described in docs/export.md. */
#include "rc_program.h"

#include "rc_reader.h"

#define FORMAT_NAME "repetitive_control_network"

/* export/program.py has the same bounds. With them no size overflows 32 bits. */
#define MOST_SIGNALS 65536L
#define MOST_TERMS 1048576L
#define MOST_VALUES 16777216L /* of numbers, of memory, and of bytes in names */
#define MOST_INPUTS 16L
#define MOST_PORTS 256L
#define MOST_TICKS 65536L

typedef struct {
    int32_t signals, terms, numbers, memory, ports, names, parts, lines;
} counts;

typedef struct {
    rc_signal *signals;
    rc_term *terms;
    rc_real *reals;
    rc_label *labels;
    rc_port *ports;
    char *names;
    rc_trait *traits;
    rc_part *parts;
    rc_line *lines;
    rc_op *ops;
    counts used, declared;
} tables;

static const char MISCOUNTED[] = "the counts in the header do not match the content";

/* (text), with %hh for a byte that is not printable. */
static const char *name(reader *in, tables *to)
{
    const char *start = to->names + to->used.names;
    require(in, next(in) && in->size >= 2 && in->word[0] == '(' && in->word[in->size - 1] == ')',
            "a name is not in brackets");
    for (size_t k = 1; !in->fault && k < in->size; k++) {
        int byte = k + 1 < in->size ? in->word[k] : 0;
        if (byte == '%') {
            const int high = k + 3 < in->size ? hex_digit(in->word[k + 1]) : -1;
            const int low = high >= 0 ? hex_digit(in->word[k + 2]) : -1;
            byte = 16 * high + low;
            require(in, low >= 0 && byte > 0, "a name has a malformed escape");
            k += 2;
        }
        require(in, to->used.names < to->declared.names, MISCOUNTED);
        if (!in->fault)
            ((unsigned char *)to->names)[to->used.names++] = (unsigned char)byte;
    }
    return in->fault ? "" : start;
}

static int32_t read_version(reader *in)
{
    const int wide = in->end - in->at >= 2 && (!memcmp(in->at, "\xFF\xFE", 2) || !memcmp(in->at, "\xFE\xFF", 2));
    require(in, !wide, "the text is in UTF-16; save it as ASCII or UTF-8");
    next(in);
    require(in, is(in, FORMAT_NAME), "this is not an exported network: it does not start with " FORMAT_NAME);
    require(in, next(in), "the text is cut short");
    require(in, is(in, "1") || is(in, "2"), "unknown format version: this loader reads versions 1 and 2");
    return is(in, "2") ? 2 : 1;
}

static counts read_counts(reader *in, int32_t version)
{
    const size_t left = (size_t)(in->end - in->at);
    counts n;
    n.signals = integer(after(in, "signals"), 1, MOST_SIGNALS);
    n.terms = integer(after(in, "terms"), 0, MOST_TERMS);
    n.numbers = integer(after(in, "numbers"), 0, MOST_VALUES);
    n.memory = integer(after(in, "memory"), 1, MOST_VALUES);
    n.ports = integer(after(in, "ports"), 0, MOST_PORTS);
    n.names = integer(after(in, "names"), 0, MOST_VALUES);
    n.parts = version > 1 ? integer(after(in, "parts"), 0, MOST_SIGNALS) : 0;
    n.lines = version > 1 ? integer(after(in, "lines"), 0, MOST_SIGNALS) : 0;
    /* A short text cannot ask for much storage. */
    require(in, (size_t)(n.signals + n.terms + n.numbers + n.names + n.parts + n.lines) <= left, MISCOUNTED);
    return n;
}

static void *reserve(char *storage, size_t *size, int32_t count, size_t each)
{
    void *start = storage ? storage + *size : NULL;
    *size += ((size_t)count * each + sizeof(double) - 1) / sizeof(double) * sizeof(double);
    return start;
}

static size_t lay_out(counts n, char *storage, tables *to)
{
    size_t size = 0;
    memset(to, 0, sizeof *to);
    to->declared = n;
    to->signals = (rc_signal *)reserve(storage, &size, n.signals, sizeof(rc_signal));
    to->terms = (rc_term *)reserve(storage, &size, n.terms, sizeof(rc_term));
    to->reals = (rc_real *)reserve(storage, &size, n.numbers, sizeof(rc_real));
    to->labels = (rc_label *)reserve(storage, &size, n.signals, sizeof(rc_label));
    to->ports = (rc_port *)reserve(storage, &size, n.ports, sizeof(rc_port));
    to->traits = (rc_trait *)reserve(storage, &size, n.signals, sizeof(rc_trait));
    to->parts = (rc_part *)reserve(storage, &size, n.parts, sizeof(rc_part));
    to->lines = (rc_line *)reserve(storage, &size, n.lines, sizeof(rc_line));
    to->ops = (rc_op *)reserve(storage, &size, RC_MOST_OPS(n.signals, n.terms), sizeof(rc_op));
    to->names = (char *)reserve(storage, &size, n.names, 1);
    return size;
}

/* A count, then so many numbers. */
static int32_t read_numbers(reader *in, tables *to)
{
    const int32_t count = integer(in, 0, to->declared.numbers - to->used.numbers);
    for (int32_t k = 0; k < count && !in->fault; k++)
        to->reals[to->used.numbers++] = (rc_real)real(in);
    return count;
}

static void read_term(reader *in, tables *to)
{
    rc_term *term = &to->terms[to->used.terms++];
    term->source = integer(after(in, "term"), 0, to->declared.signals - 1);
    term->lag = integer(in, 0, MOST_VALUES);
    term->period = integer(in, 1, INT32_MAX);
    term->phase = integer(in, 0, INT32_MAX);
    term->first_tap = to->used.numbers;
    term->tap_count = read_numbers(in, to);
}

/* A signal that all designs share has its own name for a role. */
static rc_trait trait_of(const rc_label *label)
{
    rc_trait trait = {(rc_real)label->frequency, UINT32_C(0xFFFFFFFF), 0};
    for (const char *at = label->role; *at; at++)
        trait.role = crc_step(trait.role, *at);
    trait.role ^= UINT32_C(0xFFFFFFFF);
    trait.learned = *label->role && strcmp(label->role, label->name);
    return trait;
}

/* Places in the tables are counted here and not read, so that no two signals can overlap. */
static void read_signal(reader *in, tables *to)
{
    rc_label *label = &to->labels[to->used.signals];
    rc_signal *signal = &to->signals[to->used.signals++];
    label->name = name(after(in, "signal"), to);
    label->role = name(in, to);
    label->frequency = real(in);
    require(in, *label->name && isfinite(label->frequency) && label->frequency >= 0, "a signal's label is not valid");
    to->traits[to->used.signals - 1] = trait_of(label);
    signal->every = integer(in, 1, INT32_MAX);
    signal->offset = to->used.memory;
    signal->length = integer(in, 1, to->declared.memory - to->used.memory);
    to->used.memory += signal->length;
    signal->input = integer(in, -1, MOST_INPUTS - 1);
    signal->patience = integer(in, -1, INT32_MAX);
    signal->latch = integer(in, 0, 1);
    signal->bias = (rc_real)real(in);
    signal->initial = (rc_real)real(in);
    signal->wrap = (rc_real)real(in);
    signal->quantum = (rc_real)real(in);
    signal->low = (rc_real)real(in);
    signal->high = (rc_real)real(in);
    signal->first_term = to->used.terms;
    signal->term_count = integer(in, 0, to->declared.terms - to->used.terms);
    signal->first_entry = to->used.numbers;
    signal->entry_count = read_numbers(in, to);
    for (int32_t k = 0; k < signal->term_count && !in->fault; k++)
        read_term(in, to);
}

static void read_port(reader *in, tables *to)
{
    rc_port *port = &to->ports[to->used.ports++];
    port->joint = name(after(in, "port"), to);
    port->field = name(in, to);
    port->signal = integer(in, 0, to->declared.signals - 1);
    require(in, *port->joint && (!strcmp(port->field, "position") || !strcmp(port->field, "velocity") ||
                                 !strcmp(port->field, "effort")),
            "a port is not a joint's position, velocity or effort");
}

static void read_properties(reader *in, int32_t signal_count, rc_program *program)
{
    next(after(in, "kind"));
    require(in, is(in, "controller") || is(in, "plant"), "the kind is neither controller nor plant");
    program->kind = is(in, "plant") ? RC_PLANT : RC_CONTROLLER;
    program->network.input_count = integer(after(in, "inputs"), 1, MOST_INPUTS);
    program->network.period = integer(after(in, "period"), 1, INT32_MAX);
    program->ticks_per_step = integer(after(in, "ticks_per_step"), 1, MOST_TICKS);
    program->steps_per_sample = integer(after(in, "steps_per_sample"), 1, MOST_TICKS);
    program->output = integer(after(in, "output"), 0, signal_count - 1);
    program->step_rate = real(after(in, "step_rate"));
    program->setpoint = real(after(in, "setpoint"));
    program->safe_offset = real(after(in, "safe_offset"));
    program->safe_gain = real(after(in, "safe_gain"));
    require(in, isfinite(program->step_rate) && program->step_rate > 0, "the step rate is not a positive number");
    require(in, !isinf(program->setpoint) && isfinite(program->safe_offset) && isfinite(program->safe_gain),
            "the setpoint or the safe command is not finite");
}

/* Each field follows its own name. rc_joint_check looks at the values. */
#define REAL(record, field) ((record)->field = (rc_real)real(after(in, #field)))
#define WHOLE(record, field) ((record)->field = integer(after(in, #field), -1, INT32_MAX))

static void read_outline(reader *in, rc_outline *outline)
{
    after(in, "outline");
    REAL(outline, feedforward);
    WHOLE(outline, demand);
    WHOLE(outline, correction);
    WHOLE(outline, feedback);
    WHOLE(outline, target);
    WHOLE(outline, error);
    WHOLE(outline, integrates);
    WHOLE(outline, stands_alone);
    WHOLE(outline, remembers);
    WHOLE(outline, mean_steps);
    WHOLE(outline, blend_steps);
    WHOLE(outline, fade_steps);
    WHOLE(outline, wave);
    WHOLE(outline, coupling);
    WHOLE(outline, place);
    WHOLE(outline, joints);
    reader ahead = *in;
    if (next(&ahead) && is(&ahead, "across")) {
        const int32_t count = integer(after(in, "across"), 0, RC_MOST_COUPLED);
        for (int32_t k = 0; k < count; k++)
            outline->across[k] = (rc_real)real(in);
    }
}

static void read_protection(reader *in, rc_protection *protection)
{
    after(in, "protection");
    REAL(protection, safe_command);
    REAL(protection, hold_gain);
    REAL(protection, max_jump);
    REAL(protection, response);
    REAL(protection, least_gain);
    REAL(protection, most_gain);
    REAL(protection, peak_gain);
    REAL(protection, residual);
    REAL(protection, period);
    WHOLE(protection, timeout);
    WHOLE(protection, dead_time);
    WHOLE(protection, span);
    WHOLE(protection, spans);
    WHOLE(protection, guarded);
    WHOLE(protection, rolls_back);
    WHOLE(protection, freezable);
    WHOLE(protection, continuous);
    WHOLE(protection, angular);
    WHOLE(protection, may_stall);
}

static void read_part(reader *in, rc_part *part)
{
    after(in, "part");
    REAL(part, fundamental);
    REAL(part, period);
    WHOLE(part, signal);
    WHOLE(part, silenced);
    WHOLE(part, offset);
    WHOLE(part, lead);
    WHOLE(part, length);
    WHOLE(part, first_line);
    WHOLE(part, line_count);
    WHOLE(part, warm_up);
}

static void read_line(reader *in, rc_line *line)
{
    after(in, "line");
    REAL(line, angle);
    WHOLE(line, real);
    WHOLE(line, imag);
}

static void read_phasing(reader *in, rc_phasing *phasing)
{
    after(in, "phasing");
    REAL(phasing, travel);
    REAL(phasing, travel_rest);
    REAL(phasing, lowest);
    REAL(phasing, highest);
    REAL(phasing, nominal);
    REAL(phasing, lead);
    REAL(phasing, turning);
    WHOLE(phasing, source);
    WHOLE(phasing, joint);
    WHOLE(phasing, signal);
    WHOLE(phasing, lesson);
    WHOLE(phasing, excess);
    WHOLE(phasing, delay);
    WHOLE(phasing, timeout);
    WHOLE(phasing, count);
    WHOLE(phasing, length);
    WHOLE(phasing, bins);
    WHOLE(phasing, carries);
    WHOLE(phasing, order_count);
    WHOLE(phasing, knot_count);
    WHOLE(phasing, pace_count);
}

static void read_plan(reader *in, tables *to, rc_program *program)
{
    read_outline(in, &program->outline);
    read_protection(in, &program->protection);
    while (!in->fault && to->used.parts < to->declared.parts)
        read_part(in, &to->parts[to->used.parts++]);
    while (!in->fault && to->used.lines < to->declared.lines)
        read_line(in, &to->lines[to->used.lines++]);
    reader ahead = *in;
    if (next(&ahead) && is(&ahead, "phasing")) {
        read_phasing(in, &program->phasing);
        require(in, program->phasing.source != RC_CLOCK, "the source of the phase is unknown");
        program->numbers = to->reals + to->used.numbers;
        program->number_count = read_numbers(after(in, "gains"), to);
    }
}

/* What a caller relies on beyond rc_check. */
static const char *check_interface(const rc_program *program)
{
    const rc_network *network = &program->network;
    const rc_signal *output = &network->signals[program->output];
    for (int32_t input = 0; input < network->input_count; input++) {
        int32_t stores = 0;
        for (int32_t i = 0; i < network->signal_count; i++)
            stores += network->signals[i].input == input;
        if (stores != 1)
            return "an input is not stored by exactly one signal";
    }
    if (program->kind == RC_PLANT)
        return program->port_count ? NULL : "the plant has no port";
    if ((network->input_count != 2 && !program->outline.coupling) || program->port_count)
        return "a controller has two inputs and no port";
    if (output->input >= 0 || output->every != program->ticks_per_step)
        return "the command is not computed once a step";
    if (network->period % ((int64_t)program->ticks_per_step * program->steps_per_sample))
        return "a sample does not fit the network's period";
    return NULL;
}

size_t rc_storage_size(const char *text, size_t length)
{
    reader in = open_text(text, length);
    tables unused;
    const int32_t version = read_version(&in);
    const counts n = read_counts(&in, version);
    return in.fault ? 0 : lay_out(n, NULL, &unused);
}

const char *rc_load(const char *text, size_t length, void *storage, size_t storage_size, rc_program *program)
{
    reader in = open_text(text, length);
    rc_program loaded;
    tables to;
    memset(&loaded, 0, sizeof loaded);
    /* The version comes first, because another may have another checksum. */
    loaded.version = read_version(&in);
    if (!in.fault)
        in.fault = check_sum(open_text(text, length));
    const counts n = read_counts(&in, loaded.version);
    require(&in, storage && lay_out(n, NULL, &to) <= storage_size, "the storage is too small for this network");
    if (in.fault)
        return in.fault;

    lay_out(n, (char *)storage, &to);
    read_properties(&in, n.signals, &loaded);
    while (!in.fault && to.used.signals < n.signals)
        read_signal(&in, &to);
    while (!in.fault && to.used.ports < n.ports)
        read_port(&in, &to);
    if (loaded.version > 1)
        read_plan(&in, &to, &loaded);
    next(&in);
    require(&in, is(&in, "checksum") && to.used.terms == n.terms && to.used.numbers == n.numbers &&
                     to.used.memory == n.memory && to.used.names == n.names,
            MISCOUNTED);
    if (in.fault)
        return in.fault;

    loaded.network.signals = to.signals;
    loaded.network.terms = to.terms;
    loaded.network.reals = to.reals;
    loaded.network.signal_count = n.signals;
    loaded.network.term_count = n.terms;
    loaded.network.real_count = n.numbers;
    loaded.network.memory_size = n.memory;
    loaded.labels = to.labels;
    loaded.ports = to.ports;
    loaded.port_count = n.ports;
    loaded.traits = to.traits;
    loaded.parts = to.parts;
    loaded.lines = to.lines;
    loaded.part_count = to.used.parts;
    loaded.line_count = to.used.lines;
    loaded.outline.step_rate = (rc_real)loaded.step_rate;
    loaded.outline.ticks_per_step = loaded.ticks_per_step;
    loaded.outline.steps_per_sample = loaded.steps_per_sample;
    loaded.outline.output = loaded.output;
    loaded.protection.setpoint = (rc_real)loaded.setpoint;
    const char *fault = rc_check(&loaded.network);
    if (!fault && !(fault = check_interface(&loaded))) {
        rc_compile(&loaded.network, to.ops);
        *program = loaded;
    }
    return fault;
}
