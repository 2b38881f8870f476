/* The loop as a Python type. `step` lives here so that a sample costs no Python frame. */
#include "binding.h"

typedef struct Loop {
    PyObject_HEAD
    Probe *probe;         /* NULL for none */
    struct Loop *reserve; /* what the probe steps beside it; NULL for none */
    PyObject *axes; /* a tuple of Axis */
    rc_loop loop;   /* its array of axes is owned */
    double *values; /* the measurements, references and angles of a sample */
    int hooked;     /* `_on_step` sees each sample's commands */
    int busy;       /* a supervisor is running, and may let another thread in */
} Loop;

static rc_axis *axis_at(const Loop *self, int32_t place)
{
    return self->loop.axes[place];
}

static int is_free(const Loop *self)
{
    if (self->busy)
        PyErr_SetString(PyExc_RuntimeError, "the loop is in a step; one thread may use it at a time");
    return !self->busy && is_set_up(self->axes != NULL);
}

static const rc_outline *outline_of(const void *axes, int32_t place)
{
    return ((Axis *)PyTuple_GET_ITEM((PyObject *)axes, place))->axis.controller->plan.outline;
}

/* With the axes to run, and None or the loop whose state it goes on from. */
static PyObject *loop_bind(Loop *self, PyObject *args)
{
    PyObject *axes, *before;
    if ((self->axes && !is_free(self)) || !PyArg_ParseTuple(args, "O!O", &PyTuple_Type, &axes, &before))
        return NULL;
    const Py_ssize_t count = PyTuple_GET_SIZE(axes);
    int valid = count > 0 && count < 65536 &&
                (before == Py_None || (PyObject_TypeCheck(before, &LoopType) && ((Loop *)before)->loop.count == count));
    for (Py_ssize_t i = 0; valid && i < count; i++)
        valid = PyObject_TypeCheck(PyTuple_GET_ITEM(axes, i), &AxisType) && ((Axis *)PyTuple_GET_ITEM(axes, i))->kernel;
    if (!valid)
        return PyErr_Format(PyExc_ValueError, "a loop takes axes, and as many as the one before it");
    const char *fault = rc_check_coupling(outline_of, axes, (int32_t)count);
    if (fault)
        return PyErr_Format(PyExc_ValueError, "%s", fault);
    rc_axis **pointers = PyMem_New(rc_axis *, count), **spent = self->loop.axes;
    double *values = PyMem_New(double, 3 * count);
    if (!pointers || !values) {
        PyMem_Free(pointers);
        PyMem_Free(values);
        return PyErr_NoMemory();
    }
    for (Py_ssize_t i = 0; i < count; i++)
        pointers[i] = &((Axis *)PyTuple_GET_ITEM(axes, i))->axis;
    if (before == Py_None) {
        rc_loop_init(&self->loop, pointers, (int32_t)count, 1);
    } else {
        self->loop = ((Loop *)before)->loop;
        self->loop.axes = pointers;
        rc_loop_retuned(&self->loop);
    }
    self->loop.onlooker = self->probe && self->probe->probe.count == count ? &self->probe->probe.onlooker : NULL;
    PyMem_Free(spent);
    PyMem_Free(self->values);
    self->values = values;
    Py_XSETREF(self->axes, Py_NewRef(axes));
    Py_RETURN_NONE;
}

/* With a probe or None, and the loop that has been set aside or None. */
static PyObject *loop_attach(Loop *self, PyObject *args)
{
    PyObject *probe, *reserve;
    if (!is_free(self) || !PyArg_ParseTuple(args, "OO", &probe, &reserve))
        return NULL;
    const int32_t count = self->loop.count;
    const int fits =
        probe == Py_None || (PyObject_TypeCheck(probe, &ProbeType) && ((Probe *)probe)->probe.count == count);
    if (!fits || (reserve != Py_None && (probe == Py_None || !PyObject_TypeCheck(reserve, &LoopType) ||
                                         (Loop *)reserve == self || ((Loop *)reserve)->loop.count != count)))
        return PyErr_Format(PyExc_ValueError, "a probe and its reserve must have the loop's number of joints");
    if (self->probe && (PyObject *)self->probe != probe)
        rc_probe_leave(&self->probe->probe, &self->loop);
    Py_XSETREF(self->probe, probe == Py_None ? NULL : (Probe *)Py_NewRef(probe));
    Py_XSETREF(self->reserve, reserve == Py_None ? NULL : (Loop *)Py_NewRef(reserve));
    if (self->probe)
        rc_probe_join(&self->probe->probe, &self->loop, self->reserve ? &self->reserve->loop : NULL);
    Py_RETURN_NONE;
}

static void loop_dealloc(Loop *self)
{
    if (self->reserve && self->probe->probe.reserve == &self->reserve->loop)
        self->probe->probe.reserve = NULL;
    Py_XDECREF(self->probe);
    Py_XDECREF(self->reserve);
    Py_XDECREF(self->axes);
    PyMem_Free(self->loop.axes);
    PyMem_Free(self->values);
    Py_TYPE(self)->tp_free((PyObject *)self);
}

static int read_row(Loop *self, PyObject *given, const char *name, double *values)
{
    const int32_t count = self->loop.count;
    if (!given || given == Py_None) {
        for (int32_t i = 0; i < count; i++)
            values[i] = NAN;
        return 1;
    }
    PyObject *row = PySequence_Check(given) && !PyUnicode_Check(given) ? PySequence_Fast(given, name) : NULL;
    int valid = row != NULL;
    if (!row)
        PyErr_Format(PyExc_TypeError, "%s: must be a sequence with a number for each joint", name);
    /* A number's own conversion may change the list. */
    for (int32_t i = 0; valid && i < count && PySequence_Fast_GET_SIZE(row) == count; i++)
        valid = read_number(PySequence_Fast_GET_ITEM(row, i), &values[i]);
    if (valid && PySequence_Fast_GET_SIZE(row) != count) {
        PyErr_Format(PyExc_ValueError, "%s: has %zd values for %d joints", name, PySequence_Fast_GET_SIZE(row), count);
        valid = 0;
    }
    Py_XDECREF(row);
    return valid;
}

/* A joint with several commands a sample has a list of them. */
static PyObject *commands_of(const Loop *self)
{
    PyObject *commands = PyList_New(self->loop.count);
    for (int32_t i = 0; commands && i < self->loop.count; i++) {
        const rc_axis *axis = axis_at(self, i);
        const int32_t steps = axis->controller->plan.outline->steps_per_sample;
        PyObject *own = steps == 1 ? PyFloat_FromDouble(axis->command) : PyList_New(steps);
        for (int32_t k = 0; own && steps > 1 && k < steps; k++) {
            PyObject *command = PyFloat_FromDouble(self->loop.running ? axis->commands[k] : axis->command);
            if (command)
                PyList_SET_ITEM(own, k, command);
            else
                Py_CLEAR(own);
        }
        if (own)
            PyList_SET_ITEM(commands, i, own);
        else
            Py_CLEAR(commands);
    }
    return commands;
}

enum { MEASUREMENTS, REFERENCES, ANGLES, FREQUENCY, CYCLE_START, KNOWN };

/* `cycle_start` is a truth value, or the name of the program that starts. Returns -1 with an exception set. */
static int read_start(PyObject *given, uint32_t *program)
{
    Py_ssize_t size;
    const char *name = given && PyUnicode_Check(given) ? PyUnicode_AsUTF8AndSize(given, &size) : NULL;
    *program = name ? rc_program_label(name, (size_t)size) : 0;
    return PyErr_Occurred() ? -1 : name ? 1 : given ? PyObject_IsTrue(given) : 0;
}

typedef struct {
    const double *references, *angles;
    double frequency;
    int by_joint; /* the angles are the joints' own; otherwise each is the one that its joint follows */
    int starts;
    uint32_t program;
} cues;

static void give(Loop *self, const cues *given)
{
    const int32_t count = self->loop.count;
    for (int32_t i = 0; i < count; i++) {
        rc_axis *axis = axis_at(self, i);
        rc_follower *follower = axis->controller->follower;
        const int from = ((Axis *)PyTuple_GET_ITEM(self->axes, i))->angle_from;
        rc_axis_refer(axis, given->references[i]);
        axis->angle = fabs(given->angles[i]) < 1e12 ? given->angles[i] : NAN;
        if (!follower)
            continue;
        follower->angle = given->angles[given->by_joint && from >= 0 && from < count ? from : i];
        follower->frequency = isnan(given->frequency) ? follower->frequency : given->frequency;
        if (given->starts) {
            follower->late = 0;
            follower->program = given->program;
        }
    }
}

/* An rc_outcome, or -1 with an exception set. Nothing changes unless all that is given can be read. */
static int take_sample(Loop *self, PyObject *const *given, int by_joint)
{
    const int32_t count = self->loop.count;
    double *const references = self->values + count, *const angles = references + count, frequency;
    uint32_t program;
    int outcome = -1, starts;
    self->busy = 1;
    if (read_row(self, given[MEASUREMENTS], "measurements", self->values) &&
        read_row(self, given[REFERENCES], "references", references) &&
        read_row(self, given[ANGLES], "angles", angles) && read_number(given[FREQUENCY], &frequency) &&
        (starts = read_start(given[CYCLE_START], &program)) >= 0) {
        const cues told = {references, angles, frequency, by_joint, starts, program};
        give(self, &told);
        if (self->reserve)
            give(self->reserve, &told);
        if (self->probe)
            rc_probe_tell(&self->probe->probe, frequency, starts ? 0 : NAN);
        outcome = rc_loop_step(&self->loop, self->values);
    }
    self->busy = 0;
    return PyErr_Occurred() ? -1 : outcome;
}

static PyObject *loop_step(Loop *self, PyObject *const *args, Py_ssize_t count, PyObject *names)
{
    static const char *const known[] = {"measurements", "references", "angles", "frequency", "cycle_start"};
    PyObject *given[KNOWN] = {count > 0 ? args[0] : NULL, count > 1 ? args[1] : NULL, NULL, NULL, NULL};
    for (Py_ssize_t k = 0; names && k < PyTuple_GET_SIZE(names); k++) {
        int slot = 0;
        while (slot < KNOWN && PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(names, k), known[slot]))
            slot++;
        if (slot == KNOWN || given[slot])
            return PyErr_Format(PyExc_TypeError, "step() got an unknown or repeated argument %R",
                                PyTuple_GET_ITEM(names, k));
        given[slot] = args[count + k];
    }
    if (count > 2 || !given[MEASUREMENTS])
        return PyErr_Format(PyExc_TypeError, "step() takes the measurements and, optionally, the references");
    if (!is_free(self) || take_sample(self, given, 1) < 0)
        return NULL;
    if (self->hooked || self->loop.fault)
        return PyObject_CallMethod((PyObject *)self, "_on_step", "N", commands_of(self));
    return commands_of(self);
}

static PyObject *loop_sample(Loop *self, PyObject *const *args, Py_ssize_t count)
{
    if (count != 2)
        return PyErr_Format(PyExc_TypeError, "_sample() takes the measurements and the angles");
    PyObject *const given[KNOWN] = {args[0], NULL, args[1], NULL, NULL};
    const int outcome = is_free(self) ? take_sample(self, given, 0) : -1;
    return outcome < 0 ? NULL : PyBool_FromLong(outcome != RC_RESTS);
}

static PyObject *loop_commands(Loop *self, PyObject *Py_UNUSED(args))
{
    return is_set_up(self->axes != NULL) ? commands_of(self) : NULL;
}

static PyObject *loop_arrive(Loop *self, PyObject *args)
{
    Clock *clock;
    long long stamp;
    int samples;
    if (!is_free(self) || !PyArg_ParseTuple(args, "O!Li", &ClockType, &clock, &stamp, &samples))
        return NULL;
    self->busy = 1;
    const int32_t elapsed = rc_loop_arrive(&self->loop, &clock->clock, stamp, samples);
    self->busy = 0;
    return PyErr_Occurred() ? NULL : elapsed_or_none(elapsed);
}

static PyObject *loop_watch(Loop *self, PyObject *args)
{
    double now, timeout;
    if (!is_free(self) || !PyArg_ParseTuple(args, "dd", &now, &timeout))
        return NULL;
    return PyBool_FromLong(rc_loop_watch(&self->loop, now, timeout) == RC_STOPS);
}

static PyObject *loop_stop(Loop *self, PyObject *Py_UNUSED(args))
{
    return is_free(self) ? PyBool_FromLong(rc_loop_stop(&self->loop) == RC_STOPS) : NULL;
}

static PyObject *loop_reset(Loop *self, PyObject *Py_UNUSED(args))
{
    if (!is_free(self))
        return NULL;
    rc_loop_reset(&self->loop);
    Py_RETURN_NONE;
}

static PyObject *loop_status(Loop *self, PyObject *place)
{
    const long at = PyLong_AsLong(place);
    if (at < 0 || at >= self->loop.count)
        return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_IndexError, "the loop has no such axis");
    const rc_status status = rc_status_of(&self->loop, (int32_t)at);
    return Py_BuildValue("is", (int)rc_status_level(status), rc_status_text(status));
}

static PyMethodDef methods[] = {
    {"step", (PyCFunction)(void (*)(void))loop_step, METH_FASTCALL | METH_KEYWORDS,
     "step($self, measurements, references=None, *, angles=None, frequency=None, cycle_start=False)\n--\n\n"
     "The commands of one sample. None or NaN is a lost measurement, or keeps a joint's last reference."},
    {"_sample", (PyCFunction)(void (*)(void))loop_sample, METH_FASTCALL, NULL},
    {"_commands", (PyCFunction)loop_commands, METH_NOARGS, NULL},
    {"_bind", (PyCFunction)loop_bind, METH_VARARGS, NULL},
    {"_attach", (PyCFunction)loop_attach, METH_VARARGS, NULL},
    {"_arrive", (PyCFunction)loop_arrive, METH_VARARGS, NULL},
    {"_watch", (PyCFunction)loop_watch, METH_VARARGS, NULL},
    {"_stop", (PyCFunction)loop_stop, METH_NOARGS, NULL},
    {"_reset", (PyCFunction)loop_reset, METH_NOARGS, NULL},
    {"_status", (PyCFunction)loop_status, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyMemberDef members[] = {
    {"_running", T_INT, offsetof(Loop, loop.running), READONLY, NULL},
    {"_fault", T_INT, offsetof(Loop, loop.fault), READONLY, NULL},
    {"_culprit", T_INT, offsetof(Loop, loop.culprit), READONLY, NULL},
    {"_hooked", T_INT, offsetof(Loop, hooked), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

PyTypeObject LoopType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "repetitive_control.kernel._binding.Loop",
    .tp_basicsize = sizeof(Loop),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)loop_dealloc,
    .tp_methods = methods,
    .tp_members = members,
};
