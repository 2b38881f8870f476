/* The format is described in docs/export.md. Nothing here depends on the locale. */
#include "rc_program.h"

#include <math.h>
#include <string.h>

#define FORMAT_NAME "repetitive_control_network"

/* export/program.py has the same bounds. With them no size overflows 32 bits. */
#define MOST_SIGNALS 65536L
#define MOST_TERMS 1048576L
#define MOST_VALUES 16777216L /* of numbers, of memory, and of bytes in names */
#define MOST_INPUTS 16L
#define MOST_PORTS 256L
#define MOST_TICKS 65536L

/* The first fault sticks, and every later read gives an empty word or the lowest value allowed. */
typedef struct {
    const char *at, *end, *word;
    size_t size;
    const char *fault;
} reader;

typedef struct {
    int32_t signals, terms, numbers, memory, ports, names;
} counts;

typedef struct {
    rc_signal *signals;
    rc_term *terms;
    rc_real *reals;
    rc_label *labels;
    rc_port *ports;
    char *names;
    counts used, declared;
} tables;

static const char MISCOUNTED[] = "the counts in the header do not match the content";

static void require(reader *in, int holds, const char *fault)
{
    if (!holds && !in->fault)
        in->fault = fault;
}

static int is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static reader open_text(const char *text, size_t length)
{
    reader in = {text ? text : "", NULL, "", 0, NULL};
    in.end = text ? text + length : in.at;
    if (in.end - in.at >= 3 && !memcmp(in.at, "\xEF\xBB\xBF", 3))
        in.at += 3;
    return in;
}

static int next(reader *in)
{
    in->size = 0;
    if (in->fault)
        return 0;
    while (in->at < in->end && is_space(*in->at))
        in->at++;
    in->word = in->at;
    while (in->at < in->end && !is_space(*in->at))
        in->at++;
    in->size = (size_t)(in->at - in->word);
    return in->size > 0;
}

static int is(const reader *in, const char *word)
{
    return in->size == strlen(word) && !memcmp(in->word, word, in->size);
}

static reader *after(reader *in, const char *keyword)
{
    next(in);
    require(in, is(in, keyword), "a keyword is missing or out of place: the text is cut short or damaged");
    return in;
}

static int hex_digit(char c)
{
    return c >= '0' && c <= '9' ? c - '0' : c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

static int parse_integer(const char *at, const char *end, int64_t *value)
{
    const int negative = at < end && *at == '-';
    at += at < end && (*at == '-' || *at == '+');
    if (at == end || end - at > 10)
        return 0;
    for (*value = 0; at < end; at++) {
        if (*at < '0' || *at > '9')
            return 0;
        *value = *value * 10 + (*at - '0');
    }
    *value = negative ? -*value : *value;
    return 1;
}

static int32_t integer(reader *in, int32_t low, int32_t high)
{
    int64_t value = 0;
    require(in, next(in) && parse_integer(in->word, in->word + in->size, &value), "a whole number is malformed");
    require(in, low <= value && value <= high, "a size, a count or an index is out of range");
    return in->fault ? low : (int32_t)value;
}

/* [-]0xD[.HHH]pE with at most 53 bits, so that no step rounds. */
static int parse_real(const char *at, const char *end, double *value)
{
    const int negative = at < end && *at == '-';
    int64_t exponent = 0;
    int digits = 0;
    at += negative;
    if (end - at < 5 || at[0] != '0' || at[1] != 'x' || (at[2] != '0' && at[2] != '1'))
        return 0;
    *value = at[2] - '0';
    at += 3;
    if (*at == '.')
        for (at++; at < end && digits < 13 && hex_digit(*at) >= 0; at++, digits++)
            *value = *value * 16 + hex_digit(*at);
    if (at == end || *at != 'p' || !parse_integer(at + 1, end, &exponent) || exponent < -1022 || exponent > 1023)
        return 0;
    *value = ldexp(negative ? -*value : *value, (int)exponent - 4 * digits);
    return 1;
}

static double real(reader *in)
{
    double value = 0;
    next(in);
    if (is(in, "0"))
        return 0;
    if (is(in, "nan"))
        return NAN;
    if (is(in, "inf") || is(in, "-inf"))
        return in->size == 3 ? INFINITY : -INFINITY;
    require(in, in->size && parse_real(in->word, in->word + in->size, &value), "a number is malformed");
    return value;
}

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

static uint32_t crc_step(uint32_t crc, char c)
{
    crc ^= (unsigned char)c;
    for (int bit = 0; bit < 8; bit++)
        crc = (crc >> 1) ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
    return crc;
}

/* CRC-32 of the words before "checksum", each followed by one space. */
static const char *check_sum(reader in)
{
    uint32_t crc = UINT32_C(0xFFFFFFFF), stated = 0;
    while (next(&in) && !is(&in, "checksum")) {
        for (size_t k = 0; k < in.size; k++) {
            require(&in, in.word[k] > ' ' && in.word[k] <= '~', "the text has a character that is not printable ASCII");
            crc = crc_step(crc, in.word[k]);
        }
        crc = crc_step(crc, ' ');
    }
    require(&in, next(&in) && in.size == 8, "the text is cut short: it does not end in a checksum");
    for (size_t k = 0; k < in.size; k++) {
        require(&in, hex_digit(in.word[k]) >= 0, "the checksum is malformed");
        stated = stated << 4 | (uint32_t)(hex_digit(in.word[k]) & 15);
    }
    require(&in, stated == (crc ^ UINT32_C(0xFFFFFFFF)), "the checksum does not match: the text is damaged");
    require(&in, !next(&in), "there is more text after the checksum");
    return in.fault;
}

static void read_version(reader *in)
{
    const int wide = in->end - in->at >= 2 && (!memcmp(in->at, "\xFF\xFE", 2) || !memcmp(in->at, "\xFE\xFF", 2));
    require(in, !wide, "the text is in UTF-16; save it as ASCII or UTF-8");
    next(in);
    require(in, is(in, FORMAT_NAME), "this is not an exported network: it does not start with " FORMAT_NAME);
    require(in, next(in), "the text is cut short");
    require(in, is(in, "1"), "unknown format version: this loader reads version 1");
}

static counts read_counts(reader *in)
{
    const size_t left = (size_t)(in->end - in->at);
    counts n;
    n.signals = integer(after(in, "signals"), 1, MOST_SIGNALS);
    n.terms = integer(after(in, "terms"), 0, MOST_TERMS);
    n.numbers = integer(after(in, "numbers"), 0, MOST_VALUES);
    n.memory = integer(after(in, "memory"), 1, MOST_VALUES);
    n.ports = integer(after(in, "ports"), 0, MOST_PORTS);
    n.names = integer(after(in, "names"), 0, MOST_VALUES);
    /* A short text cannot ask for much storage. */
    require(in, (size_t)n.signals + (size_t)n.terms + (size_t)n.numbers + (size_t)n.names <= left, MISCOUNTED);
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

/* Places in the tables are counted here and not read, so that no two signals can overlap. */
static void read_signal(reader *in, tables *to)
{
    rc_label *label = &to->labels[to->used.signals];
    rc_signal *signal = &to->signals[to->used.signals++];
    label->name = name(after(in, "signal"), to);
    label->role = name(in, to);
    label->frequency = real(in);
    require(in, *label->name && isfinite(label->frequency) && label->frequency >= 0, "a signal's label is not valid");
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
    if (network->input_count != 2 || program->port_count)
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
    read_version(&in);
    const counts n = read_counts(&in);
    return in.fault ? 0 : lay_out(n, NULL, &unused);
}

const char *rc_load(const char *text, size_t length, void *storage, size_t storage_size, rc_program *program)
{
    reader in = open_text(text, length);
    rc_program loaded;
    tables to;
    /* The version comes first, because another may have another checksum. */
    read_version(&in);
    if (!in.fault)
        in.fault = check_sum(open_text(text, length));
    const counts n = read_counts(&in);
    require(&in, storage && lay_out(n, NULL, &to) <= storage_size, "the storage is too small for this network");
    if (in.fault)
        return in.fault;

    lay_out(n, (char *)storage, &to);
    read_properties(&in, n.signals, &loaded);
    while (!in.fault && to.used.signals < n.signals)
        read_signal(&in, &to);
    while (!in.fault && to.used.ports < n.ports)
        read_port(&in, &to);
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
    const char *fault = rc_check(&loaded.network);
    if (!fault && !(fault = check_interface(&loaded)))
        *program = loaded;
    return fault;
}
