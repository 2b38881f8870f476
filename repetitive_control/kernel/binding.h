/* What the files of the Python module share. */
#ifndef BINDING_H
#define BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

#include <math.h>

#include "rc_probe.h"

enum { SIGNALS, TERMS, REALS, MEMORY, CURSORS, OUTLINE, TRAITS, PARTS, LINES, PHASING, NUMBERS, BUFFER_COUNT };

typedef struct {
    PyObject_HEAD
    Py_buffer buffers[BUFFER_COUNT];
    rc_network network;       /* its operations are owned */
    rc_controller controller; /* its waves and their storage are owned */
    rc_real *learned;         /* the storage of its follower, and owned as that is */
    int ready;
} Kernel;

typedef struct {
    PyObject_HEAD
    Kernel *kernel;
    PyObject *supervisor;
    rc_protection protection;
    rc_axis axis; /* its storage is owned */
    int angle_from; /* the place of the joint whose angle `step` gives it; -1 for its own */
} Axis;

typedef struct {
    PyObject_HEAD
    rc_clock clock;
} Clock;

typedef struct {
    PyObject_HEAD
    Py_buffer rows, burst;
    rc_probe probe;
} Probe;

extern PyTypeObject KernelType, AxisType, LoopType, ClockType, JumpFilterType, ProbeType;

/* None reads as NaN. Returns 0 with an exception set for anything that is not a number. */
static inline int read_number(PyObject *object, double *value)
{
    if (object && PyFloat_CheckExact(object)) {
        *value = PyFloat_AS_DOUBLE(object);
        return 1;
    }
    *value = !object || object == Py_None ? NAN : PyFloat_AsDouble(object);
    return *value != -1.0 || !PyErr_Occurred();
}

static inline int is_controller(const Kernel *kernel)
{
    return kernel->ready && (kernel->network.input_count == 2 || kernel->controller.plan.outline->coupling);
}

/* Arrays in C hold pointers into these objects, so each is set up only once. */
static inline int is_new(int ready)
{
    if (ready)
        PyErr_SetString(PyExc_RuntimeError, "it has been set up already");
    return !ready;
}

static inline int is_set_up(int ready)
{
    if (!ready)
        PyErr_SetString(PyExc_RuntimeError, "it has not been set up");
    return ready;
}

static inline PyObject *elapsed_or_none(int32_t elapsed)
{
    return elapsed == RC_NEW_CLOCK ? Py_NewRef(Py_None) : PyLong_FromLong(elapsed);
}

/* From rc_match, for PyMem_Free. NULL with an exception set if there is no memory. */
int32_t *match_kernels(const Kernel *next, const Kernel *old);

#endif
