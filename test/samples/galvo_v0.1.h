/* A controller written by `repetitive-control export`. To change it, export it again. */
#ifndef GALVO_EXPORTED_H
#define GALVO_EXPORTED_H

#ifdef __cplusplus
extern "C" {
#endif

#define GALVO_STEP_RATE 16000.0 /* Hz */
#define GALVO_STEPS_PER_SAMPLE 1

/* Forgets all that was learned. The first step does this if nothing has. */
void galvo_reset(void);

/*
 * Call it GALVO_STEP_RATE times a second. Returns the command, which is finite and within its limits.
 * The measurement is NAN between two samples and for a lost sample. A reference of NAN keeps the last one.
 */
double galvo_step(double measurement, double reference);

#ifdef __cplusplus
}
#endif
#endif
