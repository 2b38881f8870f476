/* The sample clock and the jump filter as Python types of their own. */
#include "binding.h"

static int clock_init(Clock *self, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"rate", "longest_gap", NULL};
    double rate, seconds;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "dd", names, &rate, &seconds))
        return -1;
    rc_clock_init(&self->clock, rate, fmin(fmax(seconds * rate, 4), 100000), 4);
    return 0;
}

static PyObject *clock_elapsed(Clock *self, PyObject *stamp)
{
    const long long nanoseconds = PyLong_AsLongLong(stamp);
    return nanoseconds == -1 && PyErr_Occurred() ? NULL : elapsed_or_none(rc_clock_elapsed(&self->clock, nanoseconds));
}

static PyObject *clock_take_over(Clock *self, PyObject *args)
{
    Clock *old;
    const double longest_gap = self->clock.longest_gap;
    if (!PyArg_ParseTuple(args, "O!", &ClockType, &old))
        return NULL;
    if (self->clock.per_nanosecond == old->clock.per_nanosecond) {
        self->clock = old->clock;
        self->clock.longest_gap = longest_gap;
    }
    Py_RETURN_NONE;
}

static PyObject *clock_rate(Clock *self, void *Py_UNUSED(closure))
{
    return PyFloat_FromDouble(rc_clock_pace(&self->clock) * self->clock.per_nanosecond * 1e9);
}

static PyObject *clock_is_off(Clock *self, void *Py_UNUSED(closure))
{
    return PyBool_FromLong(rc_clock_is_off(&self->clock));
}

static PyMethodDef clock_methods[] = {
    {"elapsed", (PyCFunction)clock_elapsed, METH_O,
     "Samples since the last one that counted: 0 for a repeated or late stamp, None where a new clock begins."},
    {"take_over", (PyCFunction)clock_take_over, METH_VARARGS, "Go on from another clock of the same rate."},
    {NULL, NULL, 0, NULL},
};

static PyGetSetDef clock_properties[] = {
    {"measured_rate", (getter)clock_rate, NULL, "Of the stamps, in Hz.", NULL},
    {"at_another_rate", (getter)clock_is_off, NULL, NULL, NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

PyTypeObject ClockType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "repetitive_control.kernel._binding.SampleClock",
    .tp_doc = "SampleClock(rate, longest_gap): after a gap of more seconds than that, the phase counts as lost.",
    .tp_basicsize = sizeof(Clock),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)clock_init,
    .tp_methods = clock_methods,
    .tp_getset = clock_properties,
};

typedef struct {
    PyObject_HEAD
    rc_jumps jumps;
    double max_jump;
} JumpFilter;

static int filter_init(JumpFilter *self, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"max_jump", NULL};
    PyObject *max_jump;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O", names, &max_jump) || !read_number(max_jump, &self->max_jump))
        return -1;
    rc_jumps_reset(&self->jumps);
    return 0;
}

static PyObject *filter_believes(JumpFilter *self, PyObject *args)
{
    double measurement, reference;
    if (!PyArg_ParseTuple(args, "dd", &measurement, &reference))
        return NULL;
    return PyBool_FromLong(rc_believes(&self->jumps, self->max_jump, 0, measurement, reference));
}

static PyObject *filter_take_over(JumpFilter *self, PyObject *args)
{
    JumpFilter *old;
    if (!PyArg_ParseTuple(args, "O!", &JumpFilterType, &old))
        return NULL;
    self->jumps = old->jumps;
    Py_RETURN_NONE;
}

static PyMethodDef filter_methods[] = {
    {"believes", (PyCFunction)filter_believes, METH_VARARGS, "For each finite measurement, with the reference or NaN."},
    {"take_over", (PyCFunction)filter_take_over, METH_VARARGS, "Go on from what another filter has seen."},
    {NULL, NULL, 0, NULL},
};

PyTypeObject JumpFilterType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "repetitive_control.kernel._binding.JumpFilter",
    .tp_doc = "JumpFilter(max_jump): doubts a larger change, or with None ten times the usual one, until it lasts.",
    .tp_basicsize = sizeof(JumpFilter),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)filter_init,
    .tp_methods = filter_methods,
};
