/* What the runtime has to know about a controller besides its network. kernel/plan.py mirrors these structures. */
#ifndef RC_PLAN_H
#define RC_PLAN_H

#include "rc_kernel.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RC_MOST_COUPLED 12
#define RC_MARGIN 16 /* entries on either side of a place in a table, which its interpolation reads */

/* A state that turns by itself. Its real part is a part of the correction. */
typedef struct {
    rc_real angle; /* of a turn, in radians an update */
    int32_t real;
    int32_t imag; /* -1 for a real pole */
} rc_line;

/* What one learner has learned: lines, or else a period of its signal. */
typedef struct {
    rc_real fundamental; /* Hz */
    rc_real period;      /* in updates of the signal; 0 for lines */
    int32_t signal;      /* which is overwritten while the correction is played */
    int32_t silenced;    /* -1, or a signal that is zero meanwhile */
    int32_t offset;      /* -1, or a latch that stays zero if the learner starts in a loop that is running */
    int32_t lead;        /* ticks by which the signal is ahead of the correction */
    int32_t length;      /* of a table of one period; 0 for lines, and where there is no memory for one */
    int32_t first_line;
    int32_t line_count;
    int32_t warm_up; /* steps of playing after which a new learner can go on by itself */
} rc_part;

/* A new design inherits a signal's past from the one of the same role at the nearest frequency within 5%. */
typedef struct {
    rc_real frequency; /* Hz */
    uint32_t role;     /* the CRC-32 of its name; 0 for none */
    int32_t learned;   /* 1 if the signal is a learner's */
} rc_trait;

/*
 * One step is `ticks_per_step` ticks with the same inputs: the measurement, and the reference. A coupled joint may have
 * one more for each joint of its loop, which is that joint's error in the sample before.
 */
typedef struct {
    rc_real step_rate;   /* Hz */
    rc_real feedforward; /* command for each unit of the reference */
    int32_t ticks_per_step;
    int32_t steps_per_sample;
    int32_t output; /* the command, which is the demand within the limits */
    /* Each of these signals is -1 if there is none. */
    int32_t demand;
    int32_t correction;
    int32_t feedback;
    int32_t target;
    int32_t error;
    int32_t integrates;   /* the baseline holds a constant with no error */
    int32_t stands_alone; /* the baseline is not known to need the learning for its stability */
    int32_t remembers;    /* a correction can be kept, and played again later */
    int32_t mean_steps;   /* whole periods, over which the correction's mean is taken */
    int32_t blend_steps;  /* from one correction to another */
    int32_t fade_steps;   /* in which a hand-over lets go of what it cannot keep; 0 if there is none */
    int32_t wave;         /* identifies the built-in reference wave */
    int32_t coupling;     /* identifies the design that it shares with all other joints of its loop; 0 for none */
    int32_t place;        /* among those joints */
    int32_t joints;
    rc_real across[RC_MOST_COUPLED]; /* the command that each other joint needs of this one, to stand at 1 */
} rc_outline;

typedef enum { RC_CLOCK, RC_ANGLE, RC_TRIGGER, RC_REFERENCE, RC_FREQUENCY, RC_ERROR_TONES } rc_source;

#define RC_MOST_TONES 4
#define RC_MOST_PROGRAMS 16
#define RC_KNOT_VALUES 5

/*
 * For a learner that takes its phase from the machine. Speeds and frequencies are in turns a sample.
 *
 * Its numbers are three tables, each in rising order: the harmonics; knots of a line's frequency, its gain's real and
 * imaginary part, its rate of learning, and the squared response to it; and pairs of a speed and a factor on the gains.
 */
typedef struct {
    rc_real travel;  /* of the angle in one period, as far as a float holds it */
    rc_real travel_rest;
    rc_real lowest;  /* speed */
    rc_real highest;
    rc_real nominal; /* the speed at which a first tone is expected; 0 for none */
    rc_real lead;    /* samples by which a command acts later than its angle was measured, plus the speed's lag */
    rc_real turning; /* the speed for each unit of the measurement; 0 if that is not the angle's speed */
    int32_t source;  /* an rc_source */
    int32_t joint;   /* the CRC-32 of the name of the joint whose angle it is, less its top bit; 0 for its own */
    int32_t signal;  /* which it overwrites */
    int32_t lesson;
    int32_t excess;  /* of the command over the demand */
    int32_t delay;   /* samples by which the lesson lags the correction that it is about */
    int32_t timeout; /* of a frequency, in samples */
    int32_t count;   /* of tones, or of programs */
    int32_t length;  /* of a cycle, or of a block in which tones are looked for */
    int32_t bins;
    int32_t carries; /* the correction takes a position drive through its motion, or an integrator shares it */
    int32_t order_count;
    int32_t knot_count;
    int32_t pace_count;
} rc_phasing;

typedef struct {
    const rc_network *network;
    const rc_outline *outline;
    const rc_trait *traits; /* one for each signal; NULL if there are no parts */
    const rc_part *parts;
    const rc_line *lines;
    int32_t part_count;
    int32_t line_count;
    const rc_phasing *phasing; /* NULL where the phase is the clock's */
    const rc_real *numbers;
    int32_t number_count;
} rc_plan;

/* Gains are from the command to the measurement, and times are in samples. */
typedef struct {
    rc_real setpoint;     /* until a reference arrives; NaN for the first measurement */
    rc_real safe_command; /* NaN where it follows the reference, or holds the position */
    rc_real hold_gain;    /* the command that keeps a position drive at 1; 0 for any other machine */
    rc_real max_jump;     /* 0 for ten times the usual one */
    rc_real response;     /* the plant's gain within a timeout */
    rc_real least_gain;   /* under the baseline, at the lines */
    rc_real most_gain;
    rc_real peak_gain; /* at any frequency */
    rc_real residual;  /* the share of the error at the lines that the design is expected to leave */
    rc_real period;    /* of the motion for which a correction may be learned; 0 to keep no record of it */
    int32_t timeout;
    int32_t dead_time;
    int32_t span;  /* whole periods, over which the guard compares the error with the uncorrected one */
    int32_t spans; /* in a window, over which it compares the error with the level that was reached */
    int32_t guarded;
    int32_t rolls_back; /* the guard can go back to the last good correction */
    int32_t freezable;
    int32_t continuous; /* the measurement is an angle that wraps */
    int32_t angular;    /* it may be one */
    int32_t may_stall;  /* it is a speed, so a lasting zero is no fault of the sensor */
} rc_protection;

/* Each gives NULL if running with it stays within all arrays, otherwise what is wrong. */
const char *rc_check_plan(const rc_plan *plan); /* whose network has passed rc_check */
const char *rc_check_protection(const rc_protection *protection);

#ifdef __cplusplus
}
#endif
#endif
