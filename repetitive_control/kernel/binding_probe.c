/* The probe as a Python type. */
#include "binding.h"

static int probe_init(Probe *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    int joints;
    if (!is_new(self->rows.obj != NULL) || !PyArg_ParseTuple(args, "w*i", &self->rows, &joints))
        return -1;
    const Py_ssize_t width = joints > 0 && joints < 65536 ? rc_row_width(joints) * (Py_ssize_t)sizeof(double) : 0;
    if (!width || self->rows.len < width) {
        PyErr_SetString(PyExc_ValueError, "a probe takes room for a row, and a number of joints");
        return -1;
    }
    rc_probe_init(&self->probe, joints, self->rows.buf, self->rows.len / width);
    return 0;
}

static void probe_dealloc(Probe *self)
{
    PyBuffer_Release(&self->rows);
    PyBuffer_Release(&self->burst);
    Py_TYPE(self)->tp_free((PyObject *)self);
}

/* Returns the row of its first sample. */
static PyObject *probe_play(Probe *self, PyObject *args)
{
    Py_buffer burst, spent = self->burst;
    if (!is_set_up(self->probe.count) || !PyArg_ParseTuple(args, "y*", &burst))
        return NULL;
    self->burst = burst;
    rc_probe_play(&self->probe, burst.buf, burst.len / (Py_ssize_t)sizeof(double) / self->probe.count);
    const long long first = self->probe.recorded;
    PyBuffer_Release(&spent);
    return PyLong_FromLongLong(first);
}

static PyObject *probe_tell(Probe *self, PyObject *args)
{
    PyObject *given[2];
    double frequency, late;
    if (!PyArg_ParseTuple(args, "OO", &given[0], &given[1]) || !read_number(given[0], &frequency) ||
        !read_number(given[1], &late))
        return NULL;
    rc_probe_tell(&self->probe, frequency, late);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"_play", (PyCFunction)probe_play, METH_VARARGS, NULL},
    {"_tell", (PyCFunction)probe_tell, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyMemberDef members[] = {
    {"recorded", T_LONGLONG, offsetof(Probe, probe.recorded), READONLY, NULL},
    {"interrupted", T_INT, offsetof(Probe, probe.interrupted), READONLY, NULL},
    {NULL, 0, 0, 0, NULL},
};

PyTypeObject ProbeType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "repetitive_control.kernel._binding.Probe",
    .tp_basicsize = sizeof(Probe),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)probe_init,
    .tp_dealloc = (destructor)probe_dealloc,
    .tp_methods = methods,
    .tp_members = members,
};
