/* The controller: when the control law may move the hand. msafe's protocol/SPEC.md gives the law.
 *
 * The stages are headers of static functions, so that the library is one object.
 * Names in capitals are the model's constants, from msafe_model.h and msafe_constants.h.
 */
#include "msafe.h"

#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile msafe.c without -ffast-math, -Ofast and -ffinite-math-only: they remove its checks."
#endif

#include "msafe_constants.h"

#if CONSTANTS_MODEL_ID != MSAFE_MODEL_ID
#error "msafe_constants.h and msafe_model.h come from different exports. Export the model again."
#endif

#include "msafe_math.h"

enum { OLDER_SAMPLES = MSAFE_HISTORY - MSAFE_STEP_SAMPLES };

#include "msafe_envelope.h"
#include "msafe_joint.h"
#include "msafe_window.h"

/* Each control law has its own, with law_reset and law_step. The rest is the same for all. */
#include "msafe_law.h"

#include "msafe_electrode.h"
#if MSAFE_RAW
#include "msafe_check_raw.h"
#include "msafe_interference.h"
#else
#include "msafe_check_envelope.h"
#endif
#include "msafe_easing.h"

#include "msafe_cocontraction.h"

static void feed_back(msafe_state *state, const float *measured) {
    bool usable = measured;
    for (int j = 0; usable && j < MSAFE_JOINTS; j++) {
        usable = !(state->joints[j].reports && fabsf(measured[j] - 0.5f) > 0.5f + OVERSHOOT);
    }
    for (int j = 0; j < MSAFE_JOINTS; j++) {
        msafe_joint *joint = &state->joints[j];
        if (joint->fresh) joint->fresh--;
        if (!usable || !joint->reports || isnan(measured[j])) continue;
        joint->position = clamp(measured[j], 0.0f, 1.0f);
        joint->fresh = MSAFE_FEEDBACK_SAMPLES;
    }
}

static msafe_artefact interference_of(const msafe_state *state) {
#if MSAFE_RAW
    return (msafe_artefact)state->interference.fault;
#else
    (void)state;
    return MSAFE_NO_ARTEFACT;
#endif
}

/* Why the hand must be still, or MSAFE_ACTIVE. */
static msafe_status fault_of(const msafe_state *state) {
    if (interference_of(state) != MSAFE_NO_ARTEFACT) return MSAFE_BAD_SIGNAL;
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        if (sensor != state->lost && failed(&state->electrodes[sensor])) return MSAFE_BAD_SIGNAL;
    }
    for (int j = 0; j < MSAFE_JOINTS; j++) {
        if (state->joints[j].reports && !state->joints[j].fresh) return MSAFE_NO_FEEDBACK;
    }
    return MSAFE_ACTIVE;
}

/* Check one step's samples. Returns the longest that an electrode has been in doubt. */
static int32_t check(msafe_state *state, float *envelope) {
    int32_t doubted = 0;
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        msafe_electrode *e = &state->electrodes[sensor];
        float *kept = state->samples[sensor];
        if (finite_step(e, kept + OLDER_SAMPLES)) electrode_step(e, sensor, kept + MSAFE_HISTORY);
        /* Waiting for a surge to last would let it drive a joint through its whole range. */
        if (!(fabsf(envelope[sensor]) < SURGE[sensor])) {
            fail(e, failed(e) ? (msafe_health)e->health : MSAFE_TOO_STRONG);
            envelope[sensor] = 0.0f;
        }
        /* The filters start again while a fault shows, and have settled by the time it is over. */
        if (showing(e)) state->filters[sensor].running = false;
        if (sensor != state->lost) doubted = longer(doubted, e->doubted);
        for (int i = 0; i < OLDER_SAMPLES; i++) kept[i] = kept[i + MSAFE_STEP_SAMPLES];
    }
#if MSAFE_RAW
    const msafe_cocontraction *c = &state->cocontraction;
    interference_step(&state->interference, envelope, c->suspect && 2 * c->waited > TAIL_STEPS);
#endif
    return doubted;
}

static void decode(msafe_state *state, float *columns, int32_t doubted) {
    float envelope[MSAFE_SENSORS], position[MSAFE_JOINTS], velocity[MSAFE_JOINTS] = {0.0f};
    if (state->lost != MSAFE_NONE) columns[state->lost] = 0.0f;
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) envelope[sensor] = columns[sensor];
    for (int j = 0; j < MSAFE_JOINTS; j++) position[j] = state->joints[j].position;
    law_step(&state->law, columns, state->lost, position, velocity);
    restrain(&state->cocontraction, envelope, state->lost, doubted, position, velocity);
    for (int j = 0; j < MSAFE_JOINTS; j++) {
#if MSAFE_RAW
        if (state->interference.suspected) velocity[j] = 0.0f;
#endif
        joint_step(&state->joints[j], velocity[j], doubted);
    }
}

/* Decoding stops, and will start from nothing. */
static void halt(msafe_state *state) {
    law_reset(&state->law);
    msafe_cocontraction *c = &state->cocontraction;
    if (c->steady > STEADY_TURNS) easing_stop(&c->easing, c->baseline);
    *c = (msafe_cocontraction){.easing = c->easing};
    for (int j = 0; j < MSAFE_JOINTS; j++) joint_halt(&state->joints[j]);
}

static void control_step(msafe_state *state) {
    /* Decoding resumes a step after the electrodes have cleared. */
    msafe_status status = fault_of(state);
    float columns[MSAFE_COLUMNS];
    condition(state, columns);
    const int32_t doubted = check(state, columns);
    if (status == MSAFE_ACTIVE) status = fault_of(state);
    const bool warming = status == MSAFE_ACTIVE && !window_is_full(&state->law.window);
    state->doubts = warming ? state->doubts + (doubted == 1) : 0;
    /* Nothing is known of what came before a start, so a fault could end without a verdict. */
    if (warming && doubted && state->doubts <= WARM_UP_DOUBTS) {
        status = MSAFE_WARMING_UP;
        for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
            if (state->electrodes[sensor].doubted) state->filters[sensor].running = false;
        }
    }

    if (status == MSAFE_ACTIVE) {
        decode(state, columns, doubted);
        if (!window_is_full(&state->law.window)) status = MSAFE_WARMING_UP;
    } else if (state->law.window.filled) {
        halt(state);
    }
    state->status = (uint8_t)status;
}

void msafe_init(msafe_state *state, const bool *reports) {
    *state = (msafe_state){.status = MSAFE_WARMING_UP, .lost = MSAFE_NONE};
    state->law.grasp = MSAFE_GRASPS ? 0 : MSAFE_NONE;
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        msafe_electrode *e = &state->electrodes[sensor];
        e->clear = LASTS_STEPS;
        interrupt(e);
        electrode_init(e, sensor);
    }
    for (int j = 0; j < MSAFE_JOINTS; j++) {
        state->joints[j].position = REST[j];
        state->joints[j].reports = reports && reports[j];
    }
}

bool msafe_push(msafe_state *state, const float *sample, const float *measured) {
    feed_back(state, measured);
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        state->samples[sensor][OLDER_SAMPLES + state->waiting] = sample[sensor];
    }
#if MSAFE_RAW
    interference_sample(&state->interference, sample);
#endif
    if (++state->waiting < MSAFE_STEP_SAMPLES) return false;
    state->waiting = 0;
    control_step(state);
    return true;
}

msafe_command msafe_read(const msafe_state *state) {
    msafe_command command;
    command.status = (msafe_status)state->status;
    for (int j = 0; j < MSAFE_JOINTS; j++) {
        command.velocity[j] = velocity_before(&state->joints[j], 0);
        command.position[j] = state->joints[j].position;
    }
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        command.health[sensor] = (msafe_health)state->electrodes[sensor].health;
    }
    command.artefact = state->cocontraction.holding ? MSAFE_COCONTRACTION : interference_of(state);
    command.unfamiliar = state->law.familiarity.unfamiliar;
    command.grasp = (int)state->law.grasp;
    return command;
}

bool msafe_lose(msafe_state *state, int sensor) {
    const bool spare = 0 <= sensor && sensor < MSAFE_SENSORS && SPARE[sensor];
    if (!spare && sensor != MSAFE_NONE) return false;
    if (sensor == state->lost) return true;
    state->lost = sensor;
    halt(state);
    if (state->status == MSAFE_ACTIVE) state->status = MSAFE_WARMING_UP;
    return true;
}

bool msafe_set_grasp(msafe_state *state, int grasp) {
    if (grasp < 0 || grasp >= MSAFE_GRASPS) return false;
    state->law.grasp = grasp;
    return true;
}
