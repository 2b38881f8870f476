/* An axis as a Python type. */
#include "binding.h"

/* An exception stays set until the loop's method returns, and no supervisor is called meanwhile. */
static rc_real supervise(void *context, rc_real measurement, rc_real reference, rc_real angle)
{
    Axis *self = context;
    if (!PyErr_Occurred() && self->supervisor)
        Py_XDECREF(PyObject_CallFunction(self->supervisor, "ddd", measurement, reference, angle));
    return self->kernel->controller.command;
}

static int axis_init(Axis *self, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Kernel *kernel;
    PyObject *supervisor;
    Py_buffer given;
    if (!is_new(self->kernel != NULL) || !PyArg_ParseTuple(args, "O!y*O", &KernelType, &kernel, &given, &supervisor))
        return -1;
    const int fits = given.len == sizeof(rc_protection) && is_controller(kernel);
    if (fits)
        memcpy(&self->protection, given.buf, sizeof(rc_protection));
    PyBuffer_Release(&given);
    const char *fault = fits ? rc_check_protection(&self->protection) : "it takes a controller and one protection";
    if (fault) {
        PyErr_Format(PyExc_ValueError, "malformed axis: %s", fault);
        return -1;
    }
    rc_real *storage = PyMem_Calloc(rc_axis_size(kernel->controller.plan.outline, &self->protection), sizeof(rc_real));
    if (!storage) {
        PyErr_NoMemory();
        return -1;
    }
    self->kernel = (Kernel *)Py_NewRef(kernel);
    self->angle_from = -1;
    rc_axis_init(&self->axis, &kernel->controller, &self->protection, storage);
    if (supervisor != Py_None) {
        self->supervisor = Py_NewRef(supervisor);
        self->axis.supervisor = supervise;
        self->axis.context = self;
    }
    return 0;
}

static void axis_dealloc(Axis *self)
{
    Py_XDECREF(self->supervisor);
    Py_XDECREF(self->kernel);
    PyMem_Free(self->axis.commands);
    Py_TYPE(self)->tp_free((PyObject *)self);
}

static PyObject *axis_refer(Axis *self, PyObject *reference)
{
    double value;
    if (!is_set_up(self->kernel != NULL) || !read_number(reference, &value))
        return NULL;
    rc_axis_refer(&self->axis, value);
    Py_RETURN_NONE;
}

static PyObject *axis_freeze(Axis *self, PyObject *frozen)
{
    const int holds = PyObject_IsTrue(frozen);
    if (holds < 0 || !is_set_up(self->kernel != NULL))
        return NULL;
    rc_axis_freeze(&self->axis, holds);
    Py_RETURN_NONE;
}

static PyObject *axis_take_over(Axis *self, PyObject *args)
{
    Axis *old;
    int32_t *sources = NULL;
    int sets_aside = 0;
    if (!PyArg_ParseTuple(args, "O!|p", &AxisType, &old, &sets_aside) || !is_set_up(self->kernel && old->kernel))
        return NULL;
    if (sets_aside && self->kernel == old->kernel)
        return PyErr_Format(PyExc_ValueError, "an axis that is set aside needs a controller of its own");
    if (self->kernel != old->kernel && !(sources = match_kernels(self->kernel, old->kernel)))
        return NULL;
    (sets_aside ? rc_axis_set_aside : rc_axis_take_over)(&self->axis, &old->axis, sources);
    PyMem_Free(sources);
    Py_RETURN_NONE;
}

static PyObject *axis_come_back(Axis *self, PyObject *args)
{
    Axis *running;
    if (!PyArg_ParseTuple(args, "O!", &AxisType, &running) || !is_set_up(self->kernel && running->kernel))
        return NULL;
    rc_axis_bring_back(&self->axis, &running->axis);
    Py_RETURN_NONE;
}

static PyObject *axis_storage(Axis *self, PyObject *Py_UNUSED(args))
{
    if (!is_set_up(self->kernel != NULL))
        return NULL;
    return PyLong_FromLong(rc_axis_size(self->kernel->controller.plan.outline, &self->protection));
}

static PyObject *axis_trip(Axis *self, PyObject *Py_UNUSED(args))
{
    return is_set_up(self->kernel != NULL) ? PyLong_FromLong(rc_axis_trip(&self->axis)) : NULL;
}

static PyMethodDef axis_methods[] = {
    {"set_reference", (PyCFunction)axis_refer, METH_O, "It holds until the next, or until the loop stops."},
    {"_freeze", (PyCFunction)axis_freeze, METH_O, NULL},
    {"_take_over", (PyCFunction)axis_take_over, METH_VARARGS, NULL},
    {"_come_back", (PyCFunction)axis_come_back, METH_VARARGS, NULL},
    {"_trip", (PyCFunction)axis_trip, METH_NOARGS, NULL},
    {"_storage", (PyCFunction)axis_storage, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

#define FIELD(name) offsetof(Axis, axis.name)

static PyMemberDef axis_members[] = {
    {"command", T_DOUBLE, FIELD(command), READONLY, "The last one; NaN while none is known to be harmless."},
    {"position", T_DOUBLE, FIELD(position), READONLY, "The last measurement that was believed."},
    {"level", T_DOUBLE, FIELD(guard.level), READONLY, "The RMS of the error's ripple; NaN until it is known."},
    {"uncorrected", T_DOUBLE, FIELD(guard.uncorrected), READONLY, "An estimate of that with no correction."},
    {"samples", T_ULONGLONG, FIELD(counts.samples), READONLY, NULL},
    {"lost", T_ULONGLONG, FIELD(counts.lost), READONLY, NULL},
    {"disbelieved", T_ULONGLONG, FIELD(counts.disbelieved), READONLY, NULL},
    {"saturated", T_ULONGLONG, FIELD(counts.saturated), READONLY, NULL},
    {"squared_error", T_DOUBLE, FIELD(counts.squared_error), READONLY, NULL},
    {"_frozen", T_INT, FIELD(frozen), READONLY, NULL},
    {"_angle_from", T_INT, offsetof(Axis, angle_from), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

PyTypeObject AxisType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "repetitive_control.kernel._binding.Axis",
    .tp_basicsize = sizeof(Axis),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)axis_init,
    .tp_dealloc = (destructor)axis_dealloc,
    .tp_methods = axis_methods,
    .tp_members = axis_members,
};
