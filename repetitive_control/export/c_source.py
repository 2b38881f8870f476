"""A controller as two C files: the kernel, constant tables and static memory."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from importlib import resources
from string import Template

import numpy as np

from ..kernel.runner import lay_out
from ..settings import SettingsError
from .program import Program

# Files or symbols with these names would hide those that the kernel uses.
_TAKEN = ("rc", "math", "stddef", "stdint", "features")

_HEADER = Template("""\
/* A controller written by `repetitive-control export`. To change it, export it again. */
#ifndef ${NAME}_EXPORTED_H
#define ${NAME}_EXPORTED_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_STEP_RATE $rate /* Hz */
#define ${NAME}_STEPS_PER_SAMPLE $steps

/* Forgets all that was learned. The first step does this if nothing has. */
void ${name}_reset(void);

/*
 * Call it ${NAME}_STEP_RATE times a second. Returns the command, which is finite and within its limits.
 * The measurement is NAN between two samples and for a lost sample. A reference of NAN keeps the last one.
 */
$real ${name}_step($real measurement, $real reference);

#ifdef __cplusplus
}
#endif
#endif
""")

_SOURCE = Template("""\
/* A controller written by `repetitive-control export`, with its kernel (Apache-2.0). */
#include "$name.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "NaN marks a lost sample, so compile this file without -ffast-math and -ffinite-math-only"
#endif

#undef RC_REAL
#define RC_REAL $real
#define rc_check ${name}_kernel_check
#define rc_reset ${name}_kernel_clear
#define rc_tick ${name}_kernel_tick

$kernel
static const rc_signal the_signals[] = {
$signals
};

static const rc_term the_terms[] = {
$terms
};

static const rc_real the_reals[] = {
$reals
};

static const rc_network the_network = {the_signals, the_terms, the_reals, $sizes};

static rc_real the_memory[$memory];
static rc_cursor the_cursors[$cursors];
static rc_state the_state = {the_memory, the_cursors, 0};
static rc_real setpoint;
static int ready, started;

void ${name}_reset(void)
{
    rc_reset(&the_network, &the_state);
    setpoint = $setpoint;
    started = 0;
    ready = 1;
}

$real ${name}_step($real measurement, $real reference)
{
    rc_real inputs[2];
    if (!ready)
        ${name}_reset();
    if (isfinite(reference))
        setpoint = reference;
    if (!started && isfinite(measurement)) {
        /* The first measurement fixes which of the steps are the sensor's. */
        started = 1;
        the_state.tick = 0;
        if (!isfinite(setpoint))
            setpoint = measurement;
    }
    inputs[0] = measurement;
    inputs[1] = setpoint;
    for (int32_t k = 0; k < $ticks; k++)
        rc_tick(&the_network, &the_state, inputs);
    return rc_value(&the_network, &the_state, $output);
}
""")


def c_files(program: Program, name: str, real: str = "double") -> dict[str, str]:
    """The text of each file, by its name. For float, the program is one from `single_precision.rounded`."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or name.lower() in _TAKEN:
        raise SettingsError(
            f"--name {name}: must be a letter and then letters, digits or _, and none of {', '.join(_TAKEN)}"
        )
    sizes = program.sizes()
    index, signals, terms, reals = lay_out(program.network)
    folder = resources.files("repetitive_control.kernel")
    kernel = (folder / "rc_kernel.c").read_text("utf-8")

    def row(values: Iterable[float]) -> str:
        return ", ".join(str(value) if isinstance(value, int) else _literal(value, real) for value in values)

    fields = {
        "name": name,
        "NAME": name.upper(),
        "real": real,
        "rate": repr(float(program.step_rate)),
        "steps": program.steps_per_sample,
        "kernel": kernel.replace('#include "rc_kernel.h"\n', (folder / "rc_kernel.h").read_text("utf-8")),
        "signals": "\n".join(
            f"    {{{row(signal)}}}, /* {re.sub(r'[^A-Za-z0-9_./ +-]', '_', label)} */"
            for label, signal in zip(index, signals.tolist(), strict=True)
        ),
        "terms": "\n".join(f"    {{{row(term)}}}," for term in terms.tolist()),
        "reals": "\n".join(f"    {row(reals[at : at + 4].tolist())}," for at in range(0, reals.size, 4)),
        "sizes": row(int(sizes[key]) for key in ("signals", "terms", "numbers", "inputs", "memory", "period")),
        "memory": sizes["memory"],
        "cursors": sizes["signals"],
        "setpoint": _literal(program.setpoint, real),
        "ticks": program.ticks_per_step,
        "output": index[program.output],
    }
    return {f"{name}.h": _HEADER.substitute(fields), f"{name}.c": _SOURCE.substitute(fields)}


def footprint(program: Program, real: str) -> dict[str, int]:
    """The bytes of the arrays that change, and of the constant tables."""
    sizes, width = program.sizes(), np.dtype(np.float32 if real == "float" else np.float64).itemsize
    return {
        "ram_bytes": sizes["memory"] * width + sizes["signals"] * 8,
        "table_bytes": sizes["numbers"] * width + sizes["signals"] * (6 * width + 40) + sizes["terms"] * 24,
    }


def _literal(value: float, real: str) -> str:
    """Hexadecimal, because C leaves it to the compiler how a decimal constant is rounded."""
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return re.sub(r"\.?0*p", "p", float(value).hex()) + ("f" if real == "float" else "")
