/* A learner's correction as something that can be kept, and played later in phase. */
#ifndef RC_WAVE_H
#define RC_WAVE_H

#include "rc_plan.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The correction as it was at some time. */
typedef struct {
    rc_real *values; /* a ring of the signal; or each line's real part, imaginary part and squared size */
    int32_t head;
    int32_t filled;   /* entries of the ring; with none it is silent */
    rc_real period;   /* of the ring, in entries */
    int32_t back;     /* from the head to the present phase, in whole entries */
    rc_real fraction; /* and the rest */
    int32_t age;      /* updates by which the lines have yet to be turned */
} rc_take;

typedef struct {
    const rc_part *part;
    const rc_line *lines;
    rc_real *turns; /* each line's cosine and sine, and a mark for the hand-over */
    rc_take kept;
    rc_take newest;  /* a ring is filled while the learner learns */
    int32_t carried; /* the hand-over's mark for a table */
} rc_wave;

enum { RC_LINE_VALUES = 3 };

/* The numbers that rc_wave_init needs. */
int32_t rc_wave_size(const rc_part *part);
void rc_wave_init(rc_wave *wave, const rc_part *part, const rc_line *lines, rc_real *storage);
void rc_wave_silence(rc_wave *wave);

/* Once an update: moves a take on in time. */
void rc_wave_age(const rc_wave *wave, rc_take *take);
/* Undoes that, for a take whose lines have been turned since. */
void rc_wave_rewind(const rc_wave *wave, rc_take *take);
/* Brings a take's lines up to the present. */
void rc_wave_turn(const rc_wave *wave, rc_take *take);

/* After an update in which the learner has learned. */
void rc_wave_record(rc_wave *wave, rc_real value);
/* Makes `newest` playable. Returns 0 if it holds no whole period. */
int rc_wave_catch(rc_wave *wave, const rc_network *network, const rc_state *state);
/* Makes `kept` playable, once its values have been written. A ring is written from its oldest entry. */
void rc_wave_adopt(rc_wave *wave);
/* The newest correction becomes the kept one, if it is whole. The record goes on. */
void rc_wave_keep(rc_wave *wave, const rc_network *network, const rc_state *state);
/* Exchanges the two takes after a catch, if both can be played. Returns whether it did. */
int rc_wave_exchange(rc_wave *wave);
int rc_wave_is_whole(const rc_wave *wave);

/* A take's value now. */
rc_real rc_wave_value(const rc_wave *wave, rc_take *take);
/* A ring's value so many updates from now. */
rc_real rc_wave_ahead(const rc_wave *wave, const rc_take *take, rc_real updates);
/* The real and the imaginary part, now, of a ring's harmonic that turns by `angle` an update; twice its mean for 0. */
void rc_wave_harmonic(const rc_wave *wave, const rc_take *take, rc_real angle, rc_real *parts);
/* The mean square of the difference between what the learner plays and what was kept. */
rc_real rc_wave_distance(rc_wave *wave, const rc_network *network, const rc_state *state);

#ifdef __cplusplus
}
#endif
#endif
