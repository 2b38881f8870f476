/* The kernel as a Python type. `step` lives here so that a sample costs no Python frame. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

#include <math.h>

#include "rc_kernel.h"

enum { SIGNALS, TERMS, REALS, MEMORY, CURSORS, BUFFER_COUNT };
enum { MAX_INPUTS = 16 };

typedef struct {
    PyObject_HEAD
    Py_buffer buffers[BUFFER_COUNT];
    rc_network network;
    rc_state state;
    int output;
    int ticks_per_step;
    char ready;
    char started;    /* a measurement has arrived */
    double setpoint; /* the reference in force; NaN until there is one */
} Kernel;

static void release_buffers(Kernel *self)
{
    self->ready = 0;
    for (int i = 0; i < BUFFER_COUNT; i++)
        PyBuffer_Release(&self->buffers[i]);
}

static void kernel_dealloc(Kernel *self)
{
    release_buffers(self);
    Py_TYPE(self)->tp_free((PyObject *)self);
}

static int kernel_init(Kernel *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Py_buffer *b = self->buffers;
    rc_network *network = &self->network;
    release_buffers(self);
    if (!PyArg_ParseTuple(args, "y*y*y*w*w*iiii", &b[SIGNALS], &b[TERMS], &b[REALS], &b[MEMORY], &b[CURSORS],
                          &network->input_count, &network->period, &self->output, &self->ticks_per_step))
        return -1;
    network->signals = b[SIGNALS].buf;
    network->terms = b[TERMS].buf;
    network->reals = b[REALS].buf;
    network->signal_count = (int32_t)(b[SIGNALS].len / sizeof(rc_signal));
    network->term_count = (int32_t)(b[TERMS].len / sizeof(rc_term));
    network->real_count = (int32_t)(b[REALS].len / sizeof(rc_real));
    network->memory_size = (int32_t)(b[MEMORY].len / sizeof(rc_real));
    self->state.memory = b[MEMORY].buf;
    self->state.cursors = b[CURSORS].buf;

    const char *fault = rc_check(network);
    if (!fault && ((size_t)b[CURSORS].len != network->signal_count * sizeof(rc_cursor) || self->output < 0 ||
                   self->output >= network->signal_count || self->ticks_per_step < 1 ||
                   network->input_count > MAX_INPUTS))
        fault = "the cursors, the inputs or the output do not fit the signals";
    if (fault) {
        PyErr_Format(PyExc_ValueError, "malformed network: %s", fault);
        return -1;
    }
    rc_reset(network, &self->state);
    self->ready = 1;
    self->started = 0;
    self->setpoint = NAN;
    return 0;
}

static int is_ready(Kernel *self)
{
    if (!self->ready)
        PyErr_SetString(PyExc_RuntimeError, "the kernel has no network");
    return self->ready;
}

/* None reads as NaN. Returns 0 with an exception set for anything that is not a number. */
static int read_number(PyObject *object, double *value)
{
    *value = !object || object == Py_None ? NAN : PyFloat_AsDouble(object);
    return *value != -1.0 || !PyErr_Occurred();
}

static PyObject *kernel_step(Kernel *self, PyObject *const *args, Py_ssize_t count, PyObject *names)
{
    static const char *const known[] = {"measurement", "reference"};
    PyObject *given[2] = {count > 0 ? args[0] : NULL, count > 1 ? args[1] : NULL};
    double inputs[MAX_INPUTS];
    int valid = count <= 2;
    for (Py_ssize_t k = 0; names && k < PyTuple_GET_SIZE(names); k++) {
        const int slot = PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(names, k), known[0]) != 0;
        valid &= !given[slot] && !PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(names, k), known[slot]);
        given[slot] = args[count + k];
    }
    if (!valid || !given[0] || self->network.input_count != 2)
        return PyErr_Format(PyExc_TypeError, "step() takes a measurement and, optionally, a reference");
    if (!is_ready(self) || !read_number(given[0], &inputs[0]) || !read_number(given[1], &inputs[1]))
        return NULL;

    if (isfinite(inputs[1]))
        self->setpoint = inputs[1];
    if (!self->started && isfinite(inputs[0])) {
        /* The first measurement fixes which of the steps are the sensor's. */
        self->started = 1;
        self->state.tick = 0;
        if (!isfinite(self->setpoint))
            self->setpoint = inputs[0];
    }
    inputs[1] = self->setpoint;
    for (int k = 0; k < self->ticks_per_step; k++)
        rc_tick(&self->network, &self->state, inputs);
    return PyFloat_FromDouble(rc_value(&self->network, &self->state, self->output));
}

static PyObject *kernel_run(Kernel *self, PyObject *args)
{
    Py_buffer inputs, watched, record;
    Py_ssize_t steps;
    if (!is_ready(self) || !PyArg_ParseTuple(args, "ny*y*w*", &steps, &inputs, &watched, &record))
        return NULL;
    const rc_network *network = &self->network;
    const int32_t *signals = watched.buf;
    const Py_ssize_t width = watched.len / (Py_ssize_t)sizeof(int32_t);
    int valid = steps >= 0 && steps <= INT32_MAX &&
                inputs.len == steps * network->input_count * (Py_ssize_t)sizeof(rc_real) &&
                record.len == steps * width * (Py_ssize_t)sizeof(rc_real);
    for (Py_ssize_t k = 0; k < width; k++)
        valid &= signals[k] >= 0 && signals[k] < network->signal_count;
    for (Py_ssize_t step = 0; valid && step < steps; step++) {
        for (int k = 0; k < self->ticks_per_step; k++)
            rc_tick(network, &self->state, (const rc_real *)inputs.buf + step * network->input_count);
        for (Py_ssize_t k = 0; k < width; k++)
            ((rc_real *)record.buf)[step * width + k] = rc_value(network, &self->state, signals[k]);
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
    if (!is_ready(self))
        return NULL;
    rc_reset(&self->network, &self->state);
    self->started = 0;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"step", (PyCFunction)(void (*)(void))kernel_step, METH_FASTCALL | METH_KEYWORDS,
     "step($self, measurement, reference=None)\n--\n\n"
     "The next command. `measurement` is None on a tick with no new sample.\n"
     "Without a `reference`, the last one holds."},
    {"_run", (PyCFunction)kernel_run, METH_VARARGS, NULL},
    {"reset", (PyCFunction)kernel_reset, METH_NOARGS, "Forget the past."},
    {NULL, NULL, 0, NULL},
};

static PyMemberDef members[] = {
    {"setpoint", T_DOUBLE, offsetof(Kernel, setpoint), 0, "The reference in force; NaN until there is one."},
    {"_started", T_BOOL, offsetof(Kernel, started), 0, NULL},
    {"_tick", T_UINT, offsetof(Kernel, state.tick), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

static PyTypeObject KernelType = {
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
    if (module && PyModule_AddType(module, &KernelType) < 0)
        Py_CLEAR(module);
    return module;
}
