/* The controller as a Python type, and the module. `step` lives here so that a sample costs no Python frame. */
#include "binding.h"

enum { MAX_INPUTS = 16 };

static void kernel_dealloc(Kernel *self)
{
    for (int i = 0; i < BUFFER_COUNT; i++)
        PyBuffer_Release(&self->buffers[i]);
    PyMem_Free((void *)self->network.ops);
    PyMem_Free(self->controller.waves);
    PyMem_Free(self->controller.fade);
    PyMem_Free(self->controller.follower);
    PyMem_Free(self->learned);
    Py_TYPE(self)->tp_free((PyObject *)self);
}

#define COUNT(buffer, type) ((int32_t)((buffer).len / (Py_ssize_t)sizeof(type)))

static int attach_follower(Kernel *self)
{
    const rc_follower_kind *kind = rc_follower_kind_of(&self->controller.plan);
    rc_follower *follower = PyMem_Malloc(kind->state_size);
    self->learned = follower ? PyMem_Calloc(kind->size(self->controller.plan.phasing), sizeof(rc_real)) : NULL;
    if (self->learned)
        rc_controller_attach(&self->controller, kind, follower, self->learned);
    else
        PyMem_Free(follower);
    return self->learned || PyErr_NoMemory();
}

static int compile(rc_network *network)
{
    size_t terms = 0; /* signals may share them */
    for (int32_t i = 0; i < network->signal_count; i++)
        terms += (size_t)network->signals[i].term_count;
    rc_op *ops = PyMem_New(rc_op, RC_MOST_OPS((size_t)network->signal_count, terms));
    if (ops)
        rc_compile(network, ops);
    return ops != NULL;
}

static int kernel_init(Kernel *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Py_buffer *b = self->buffers;
    rc_network *network = &self->network;
    if (!is_new(b[SIGNALS].obj != NULL) ||
        !PyArg_ParseTuple(args, "y*y*y*w*w*y*y*y*y*y*y*ii", &b[SIGNALS], &b[TERMS], &b[REALS], &b[MEMORY], &b[CURSORS],
                          &b[OUTLINE], &b[TRAITS], &b[PARTS], &b[LINES], &b[PHASING], &b[NUMBERS],
                          &network->input_count, &network->period))
        return -1;
    network->signals = b[SIGNALS].buf;
    network->terms = b[TERMS].buf;
    network->reals = b[REALS].buf;
    network->signal_count = COUNT(b[SIGNALS], rc_signal);
    network->term_count = COUNT(b[TERMS], rc_term);
    network->real_count = COUNT(b[REALS], rc_real);
    network->memory_size = COUNT(b[MEMORY], rc_real);
    const rc_plan plan = {network,
                          b[OUTLINE].buf,
                          b[TRAITS].buf,
                          b[PARTS].buf,
                          b[LINES].buf,
                          COUNT(b[PARTS], rc_part),
                          COUNT(b[LINES], rc_line),
                          COUNT(b[PHASING], rc_phasing) ? b[PHASING].buf : NULL,
                          b[NUMBERS].buf,
                          COUNT(b[NUMBERS], rc_real)};

    const char *fault = rc_check(network);
    if (!fault && (COUNT(b[CURSORS], rc_cursor) != network->signal_count || b[OUTLINE].len != sizeof(rc_outline) ||
                   COUNT(b[TRAITS], rc_trait) != network->signal_count || network->input_count > MAX_INPUTS))
        fault = "the cursors, the inputs or the plan do not fit the signals";
    if (fault || (fault = rc_check_plan(&plan))) {
        PyErr_Format(PyExc_ValueError, "malformed network: %s", fault);
        return -1;
    }
    self->controller.waves = PyMem_Calloc(plan.part_count, sizeof(rc_wave));
    self->controller.fade = PyMem_Calloc(rc_controller_size(&plan), sizeof(rc_real));
    if (!self->controller.waves || !self->controller.fade || !compile(network)) {
        PyErr_NoMemory();
        return -1;
    }
    rc_controller_init(&self->controller, &plan, b[MEMORY].buf, b[CURSORS].buf, self->controller.waves,
                       self->controller.fade);
    if (plan.phasing && !attach_follower(self))
        return -1;
    self->ready = 1;
    return 0;
}

static PyObject *kernel_step(Kernel *self, PyObject *const *args, Py_ssize_t count, PyObject *names)
{
    static const char *const known[] = {"measurement", "reference"};
    PyObject *given[2] = {count > 0 ? args[0] : NULL, count > 1 ? args[1] : NULL};
    double measurement, reference;
    int valid = count <= 2;
    for (Py_ssize_t k = 0; names && k < PyTuple_GET_SIZE(names); k++) {
        const int slot = PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(names, k), known[0]) != 0;
        valid &= !given[slot] && !PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(names, k), known[slot]);
        given[slot] = args[count + k];
    }
    if (!valid || !given[0] || !is_controller(self))
        return PyErr_Format(PyExc_TypeError, "step() takes a measurement and, optionally, a reference");
    if (!is_set_up(self->ready) || !read_number(given[0], &measurement) || !read_number(given[1], &reference))
        return NULL;
    return PyFloat_FromDouble(rc_controller_step(&self->controller, measurement, reference));
}

static PyObject *kernel_run(Kernel *self, PyObject *args)
{
    Py_buffer inputs, watched, record;
    Py_ssize_t steps;
    if (!is_set_up(self->ready) || !PyArg_ParseTuple(args, "ny*y*w*", &steps, &inputs, &watched, &record))
        return NULL;
    const rc_network *network = &self->network;
    const int32_t *signals = watched.buf;
    const Py_ssize_t width = watched.len / (Py_ssize_t)sizeof(int32_t);
    /* A single row of inputs holds for every step. */
    const Py_ssize_t row = network->input_count * (Py_ssize_t)sizeof(rc_real);
    const Py_ssize_t stride = inputs.len == row ? 0 : network->input_count;
    int valid = steps >= 0 && steps <= INT32_MAX && (inputs.len == row || inputs.len == steps * row) &&
                record.len == steps * width * (Py_ssize_t)sizeof(rc_real);
    for (Py_ssize_t k = 0; k < width; k++)
        valid &= signals[k] >= 0 && signals[k] < network->signal_count;
    for (Py_ssize_t step = 0; valid && step < steps; step++) {
        for (int k = 0; k < self->controller.plan.outline->ticks_per_step; k++)
            rc_tick(network, &self->controller.state, (const rc_real *)inputs.buf + step * stride);
        for (Py_ssize_t k = 0; k < width; k++)
            ((rc_real *)record.buf)[step * width + k] = rc_value(network, &self->controller.state, signals[k]);
    }
    PyBuffer_Release(&inputs);
    PyBuffer_Release(&watched);
    PyBuffer_Release(&record);
    if (!valid)
        return PyErr_Format(PyExc_ValueError, "the arrays do not fit the network");
    Py_RETURN_NONE;
}

static PyObject *kernel_reset(Kernel *self, PyObject *Py_UNUSED(args))
{
    if (!is_set_up(self->ready))
        return NULL;
    rc_controller_reset(&self->controller);
    Py_RETURN_NONE;
}

static PyObject *kernel_freeze(Kernel *self, PyObject *frozen)
{
    const int holds = PyObject_IsTrue(frozen);
    if (holds < 0 || !is_set_up(self->ready))
        return NULL;
    if (holds)
        rc_controller_keep(&self->controller);
    rc_controller_play(&self->controller, holds ? RC_KEPT : RC_LEARNING, self->controller.plan.outline->blend_steps, 0);
    Py_RETURN_NONE;
}

int32_t *match_kernels(const Kernel *next, const Kernel *old)
{
    int32_t *sources = PyMem_New(int32_t, next->network.signal_count);
    if (sources)
        rc_match(&next->controller.plan, &old->controller.plan, sources);
    else
        PyErr_NoMemory();
    return sources;
}

/* A hand-over spends the old controller, and its owner may still want it. */
static PyObject *kernel_take_over(Kernel *self, PyObject *args)
{
    Kernel *old;
    rc_handover how = {NULL, 0, 0, 0};
    if (!PyArg_ParseTuple(args, "O!i", &KernelType, &old, &how.fade_steps) || !is_set_up(self->ready && old->ready))
        return NULL;
    if (self == old || how.fade_steps < 0 || !is_controller(self) || !is_controller(old))
        return PyErr_Format(PyExc_ValueError, "a controller takes over from another controller");
    const rc_controller before = old->controller;
    const rc_follower *follower = before.follower;
    const struct {
        void *start;
        size_t size;
    } parts[] = {{before.state.memory, old->buffers[MEMORY].len},
                 {before.state.cursors, old->buffers[CURSORS].len},
                 {before.waves, before.plan.part_count * sizeof(rc_wave)},
                 {before.fade, rc_controller_size(&before.plan) * sizeof(rc_real)},
                 {follower ? follower->newest : NULL, follower ? follower->learned * sizeof(rc_real) : 0}};
    const size_t count = 4 + (parts[4].size > 0);
    char *copy = PyMem_Malloc(parts[0].size + parts[1].size + parts[2].size + parts[3].size + parts[4].size);
    int32_t *sources = copy ? match_kernels(self, old) : NULL;
    if (!sources) {
        PyMem_Free(copy);
        return PyErr_NoMemory();
    }
    for (size_t k = 0, at = 0; k < count; at += parts[k++].size)
        memcpy(copy + at, parts[k].start, parts[k].size);
    how.sources = sources;
    rc_take_over(&self->controller, &old->controller, &how);
    for (size_t k = 0, at = 0; k < count; at += parts[k++].size)
        memcpy(parts[k].start, copy + at, parts[k].size);
    old->controller = before;
    PyMem_Free(copy);
    PyMem_Free(sources);
    Py_RETURN_NONE;
}

static PyObject *kernel_storage(Kernel *self, PyObject *Py_UNUSED(args))
{
    return is_set_up(self->ready) ? PyLong_FromLong(rc_controller_size(&self->controller.plan)) : NULL;
}

static rc_follower *follower_of(Kernel *self)
{
    if (is_set_up(self->ready) && !self->controller.follower)
        PyErr_SetString(PyExc_ValueError, "it takes its phase from the clock");
    return self->ready ? self->controller.follower : NULL;
}

/* For the coming step. Each argument but the last is None, or NaN, if there is nothing new. */
static PyObject *kernel_tell(Kernel *self, PyObject *args)
{
    PyObject *given[3];
    double values[3];
    const char *program;
    Py_ssize_t size;
    rc_follower *follower = follower_of(self);
    if (!follower || !PyArg_ParseTuple(args, "OOOs#", &given[0], &given[1], &given[2], &program, &size))
        return NULL;
    for (int k = 0; k < 3; k++)
        if (!read_number(given[k], &values[k]))
            return NULL;
    follower->angle = isnan(values[0]) ? follower->angle : values[0];
    follower->frequency = isnan(values[1]) ? follower->frequency : values[1];
    if (!isnan(values[2])) {
        follower->late = values[2];
        follower->program = rc_program_label(program, (size_t)size);
    }
    Py_RETURN_NONE;
}

/* The speed in turns a sample, the numbers of its storage, the bytes of its state, and its amplitudes as bytes. */
static PyObject *kernel_follower(Kernel *self, PyObject *Py_UNUSED(args))
{
    const rc_follower *follower = follower_of(self);
    if (!follower)
        return NULL;
    const rc_real *heard = self->controller.playing ? follower->kept : follower->newest;
    return Py_BuildValue("diny#", follower->speed, (int)follower->kind->size(follower->phasing),
                         (Py_ssize_t)follower->kind->state_size, heard ? (const char *)heard : "",
                         (Py_ssize_t)(follower->learned * sizeof(rc_real)));
}

/* The amplitudes with which each run begins. */
static PyObject *kernel_begin_with(Kernel *self, PyObject *args)
{
    Py_buffer given;
    rc_follower *follower = follower_of(self);
    if (!follower || !PyArg_ParseTuple(args, "y*", &given))
        return NULL;
    const int fits = follower->saved && COUNT(given, rc_real) == follower->learned;
    if (fits)
        memcpy(follower->saved, given.buf, follower->learned * sizeof(rc_real));
    PyBuffer_Release(&given);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "the amplitudes do not fit its harmonics");
    if (!self->controller.started)
        rc_controller_reset(&self->controller);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"step", (PyCFunction)(void (*)(void))kernel_step, METH_FASTCALL | METH_KEYWORDS,
     "step($self, measurement, reference=None)\n--\n\n"
     "The next command. `measurement` is None on a tick with no new sample.\n"
     "Without a `reference`, the last one holds."},
    {"reset", (PyCFunction)kernel_reset, METH_NOARGS, "Forget the past."},
    {"_run", (PyCFunction)kernel_run, METH_VARARGS, NULL},
    {"_freeze", (PyCFunction)kernel_freeze, METH_O, NULL},
    {"_take_over", (PyCFunction)kernel_take_over, METH_VARARGS, NULL},
    {"_tell", (PyCFunction)kernel_tell, METH_VARARGS, NULL},
    {"_follower", (PyCFunction)kernel_follower, METH_NOARGS, NULL},
    {"_begin_with", (PyCFunction)kernel_begin_with, METH_VARARGS, NULL},
    {"_storage", (PyCFunction)kernel_storage, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

#define FIELD(name) offsetof(Kernel, controller.name)

static PyMemberDef members[] = {
    {"setpoint", T_DOUBLE, FIELD(setpoint), 0, "The reference in force; NaN until there is one."},
    {"command", T_DOUBLE, FIELD(command), READONLY, "That of the last step."},
    {"correction", T_DOUBLE, FIELD(correction), READONLY, "That of the last step, with what a hand-over adds."},
    {"_started", T_INT, FIELD(started), 0, NULL},
    {"_restored", T_INT, FIELD(restored), 0, NULL},
    {"_cleared", T_INT, FIELD(cleared), 0, NULL},
    {"_tick", T_UINT, FIELD(state.tick), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

PyTypeObject KernelType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "repetitive_control.kernel._binding.Kernel",
    .tp_basicsize = sizeof(Kernel),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)kernel_init,
    .tp_dealloc = (destructor)kernel_dealloc,
    .tp_methods = methods,
    .tp_members = members,
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_binding", .m_size = -1};

PyMODINIT_FUNC PyInit__binding(void)
{
    PyObject *module = PyModule_Create(&definition);
    PyTypeObject *const types[] = {&KernelType, &AxisType, &LoopType, &ClockType, &JumpFilterType, &ProbeType};
    for (size_t k = 0; module && k < sizeof types / sizeof *types; k++)
        if (PyModule_AddType(module, types[k]) < 0)
            Py_CLEAR(module);
    return module;
}
