/* The layout of msafe_state, so that you can own one. Its fields are private. Part of msafe.h.
 *
 * Everything starts at zero, unless msafe_init says otherwise.
 */

typedef struct {
    float band, low;
} msafe_section;

typedef struct {
#if MSAFE_RAW
    float last;
    msafe_section sections[MSAFE_SECTIONS];
#endif
#if MSAFE_DETAIL
    msafe_section upper;
#endif
    msafe_section smoother;
    bool running;
} msafe_filters;

/* Durations are in control steps. */
typedef struct {
    int32_t symptom; /* How long one has lasted. */
    int32_t doubt;   /* How much longer the electrode is in doubt. */
    int32_t doubted; /* How long it has been in doubt, or faulty. */
    int32_t clear;   /* How much longer it must go without a symptom to be healthy. */
    int32_t still;   /* How long it has stayed between `least` and `greatest`. */
    float least, greatest;
    float leap, before; /* The size of a leap that is in doubt, and the signal before it. */
#if MSAFE_RAW
    float centre, recent, background;
    int32_t held;   /* How many of the kept samples follow on from each other. */
    uint8_t marked; /* The symptom that came with the leap. */
    bool abrupt;    /* Whether the leap came all at once. */
#else
    float level, rough, grain, finest;
    float pinned; /* After a leap, it counts as stuck for as long as it stays above this. */
    bool square;  /* Whether the leap was too abrupt for a muscle. */
#endif
    uint8_t health;
    bool started;
} msafe_electrode;

#if MSAFE_RAW
typedef struct {
    float last[MSAFE_SENSORS];
    float slopes[MSAFE_SLOPES];        /* The newest block last. */
    float peak, height, mean;          /* The fading peak, the last pulse, the last block. */
    int32_t since, interval, patience; /* In samples: since a pulse, between two, for the next. */
    int32_t pulses, buzzes;            /* How many there have been in a row. */
    int32_t clear, unsure;             /* For how many more blocks the hand is held. */
    int32_t filled;
    uint8_t fault;
    bool suspected, started, quietest;
} msafe_interference;
#endif

typedef struct {
    float held[MSAFE_SENSORS]; /* An electrode has eased when it is below this. */
    float loud;                /* The rise goes on while every electrode is above this. */
    int32_t left;              /* How much longer the pose is kept, unless the rise goes on. */
    bool risen;
    bool known; /* Whether `held` and `loud` are from before a stop. */
} msafe_easing;

typedef struct {
    msafe_easing easing;
    float levels[MSAFE_SENSORS], baseline[MSAFE_SENSORS];
    float usual[MSAFE_JOINTS]; /* How each joint was going. */
    float peak;
    int32_t steady, waited, tail, turn;
    bool lifted, suspect, holding, started;
} msafe_cocontraction;

typedef struct {
    float ring[MSAFE_SENSORS][MSAFE_WINDOW];
    float moments[MSAFE_SENSORS][MSAFE_MOMENTS];
    int32_t next, filled;
} msafe_window;

typedef struct {
    float distrust;
    int32_t steps, unjudged;
    bool unfamiliar;
} msafe_familiarity;

/* Every law's state has a `window`, a `familiarity` and a `grasp`. */
#include "msafe_law_state.h"

typedef struct {
    float trail[MSAFE_TRAIL]; /* The last velocities, newest at `newest`. */
    int32_t newest;
    float position, rounding;
    float drift;        /* How far it has gone from rest in doubt, since it last moved freely. */
    int32_t free_steps; /* How long it has been moving with no doubt. */
    int32_t fresh;      /* For how many more samples its reported position counts. */
    bool reports;
} msafe_joint;

typedef struct {
    float samples[MSAFE_SENSORS][MSAFE_HISTORY]; /* The newest last. */
    msafe_filters filters[MSAFE_SENSORS];
    msafe_electrode electrodes[MSAFE_SENSORS];
#if MSAFE_RAW
    msafe_interference interference;
#endif
    msafe_cocontraction cocontraction;
    msafe_law law;
    msafe_joint joints[MSAFE_JOINTS];
    int32_t waiting; /* The samples of this control step so far. */
    int32_t lost;
    int32_t doubts; /* How many there have been in this warm-up. */
    uint8_t status;
} msafe_state;
