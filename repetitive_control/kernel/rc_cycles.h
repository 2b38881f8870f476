/*
 * A correction for each of a few programs, which a machine runs in any order and with any pauses.
 *
 * Each run is recorded on a sheet of its own, with its reference and what it has taught. A whole run replaces the
 * sheet of its program. The next is compared with each sheet's reference, which tells the program and the place in it.
 */
#ifndef RC_CYCLES_H
#define RC_CYCLES_H

#include "rc_follower.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RC_SHEETS (RC_MOST_PROGRAMS + 2) /* one is being written, and one is for a motion that may never come again */
#define RC_PUPILS 4

/* The rows of a sheet, for one joint. */
enum { RC_REFERENCES, RC_TAUGHT, RC_PLAYED, RC_GOOD, RC_ROWS };

typedef struct {
    uint32_t program;
    int32_t length; /* 0 if it is free */
    int32_t moving; /* the sample at which its motion ends; 0 if its reference stands still */
    int32_t runs;
    int32_t age;    /* runs of others since its last */
    rc_real late;   /* by so many samples its first one came after the start */
    rc_real range;  /* of its reference */

    /* While a run is compared with it. */
    int32_t strayed; /* samples that did not fit, of late; -1 once it is out of the running */
    rc_real place, pace;
    rc_real distance, slope; /* of the reference from its own, and of its own, in this sample */
    rc_real misfit, shifted; /* sums of the squared distance, and of how far the place has been moved */
    rc_real unlike;          /* the misfit beyond a sample's shift, since a run may start anywhere between two */
    rc_real known;           /* a fading sum of the squared slope, which is how well the place is known */
} rc_sheet;

/* The joints of a group have the same. */
typedef struct {
    rc_sheet sheets[RC_SHEETS];
    int32_t writing; /* the sheet of this run; -1 between runs */
    int32_t best;    /* the sheet that fits it best; -1 for none */
    int32_t sample;  /* of this run */
    int32_t fits;    /* the best one's correction is meant for this very sample */
    int32_t rests_on; /* the sheet that has the correction for standing still; -1 for none */
    int32_t rests_at_start; /* or else at its end */
    int32_t still;   /* samples for which the reference has not moved */
    int32_t abrupt;  /* it has leapt, or stopped dead, in this run */
    int32_t doubtful; /* this run began by cutting another short */
    int32_t lost;    /* measurements in this run */
    int32_t skips, skipping; /* starts to let pass, after runs that were no cycle */
    int32_t untriggered;
    int32_t unsure; /* above 0 while a rest within the cycle may have been taken for its pause */
    int32_t restarts; /* for that cause */
    rc_real speed, most_speed, away, extent; /* of the reference: its last change, and its distance from the start */
} rc_schedule;

/* A sheet that is still being taught, since the filters lag the run. */
typedef struct {
    int32_t sheet; /* -1 for none */
    int32_t next;  /* its sample that the next lesson is for; negative while it waits */
    int32_t fading_from; /* the sample from which another motion spoils the lessons more and more; -1 for none */
    rc_real standing; /* its last lesson that no motion has reached back into; NaN for none */
} rc_pupil;

/* What the guard knows of one joint in one program. Levels are the error's RMS over a run. */
typedef struct {
    rc_real reached, uncorrected, last, suspect;
    int32_t good;  /* the row with the last good correction */
    int32_t trial; /* an rc_stage, for the next run */
    int32_t probation;
} rc_verdict;

typedef struct {
    rc_follower follower;
    rc_schedule schedule;
    rc_real *rows;
    rc_pupil pupils[RC_PUPILS];
    rc_verdict verdicts[RC_SHEETS];
    rc_real standing[RC_SHEETS]; /* the correction for a pause after each; NaN until one was long enough to tell */
    rc_real entries[RC_SHEETS];  /* the correction just before each was recorded */
    int32_t uneven; /* the last run, with its pause, was not as long as the one that it had learned from */
    int32_t fresh;  /* it has forgotten, and so the whole group must */
    int32_t learns; /* it has been allowed to, throughout this run */
    int32_t source; /* of the last correction: a sheet and its row; negative for a constant */
    int32_t blending;
    rc_real offset; /* spares the correction a jump where its source changes */
    rc_real home;   /* the correction before this run began */
    rc_real own;    /* the last correction, before the controller's weight */
    rc_real before, start; /* the last reference, and the one from which this run set out */
    rc_real squared_error, squared_change; /* of this run; the second is of the correction from the good one */
} rc_cycles;

static inline int32_t rc_sheet_length(const rc_phasing *phasing)
{
    return phasing->length + phasing->length / 32 + 8;
}

static inline rc_real *rc_row(const rc_cycles *cycles, int32_t sheet, int32_t row)
{
    return cycles->rows + (sheet * RC_ROWS + row) * rc_sheet_length(cycles->follower.phasing);
}

/* Between its samples; before and after them it stands still. */
rc_real rc_row_at(const rc_cycles *cycles, int32_t sheet, int32_t row, rc_real place);

/* What rc_schedule.c asks of each joint. */
void rc_cycles_forget(rc_cycles *cycles);
void rc_cycles_begin(rc_cycles *cycles, int32_t sheet);
/* A whole run of the program on the sheet `old`, or -1, is on `sheet`; or nowhere, if that is -1. */
void rc_cycles_finish(rc_cycles *cycles, int32_t sheet, int32_t old, int32_t samples);
/* No program is known for what the reference is doing. */
void rc_cycles_lose_way(rc_cycles *cycles);

/* Once a sample, for the first joint of a group. */
void rc_schedule_follow(rc_follower *first);

#ifdef __cplusplus
}
#endif
#endif
