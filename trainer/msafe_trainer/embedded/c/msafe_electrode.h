/* Is one electrode's signal what a muscle makes? What raw EMG and envelopes share. Part of msafe.c.
 *
 * Each control step may show a symptom. Any symptom puts the electrode in doubt at once, which
 * holds the joints back, and one that lasts is a fault. These checks mirror the daemon's, in
 * msafe_runtime/safety. MSAFE_OK stands for no symptom.
 */

/* Anything larger counts as infinite, so that no sum or difference of samples can overflow. */
static const float LARGEST = 1e30f;

static inline bool failed(const msafe_electrode *e) { return e->health > MSAFE_OK; }

/* Whether the electrode has failed, and its fault has shown in this step. */
static inline bool showing(const msafe_electrode *e) {
    return failed(e) && (e->symptom || e->clear >= LASTS_STEPS - 1);
}

static void fail(msafe_electrode *e, msafe_health health) {
    e->health = (uint8_t)health;
    e->clear = LASTS_STEPS;
    e->doubted = longer(e->doubted, 1);
}

/* The next step does not follow on from the last. */
static void interrupt(msafe_electrode *e) {
    e->started = false;
    e->still = 0;
    e->least = INFINITY;
    e->greatest = -INFINITY;
}

static bool finite_step(msafe_electrode *e, const float *samples) {
    for (int i = 0; i < MSAFE_STEP_SAMPLES; i++) {
        if (fabsf(samples[i]) <= LARGEST) continue;
        interrupt(e);
        fail(e, MSAFE_NOT_FINITE);
        return false;
    }
    return true;
}

/* lasted: the steps for which the symptom had been there before it could be seen. */
static void conclude(msafe_electrode *e, msafe_health symptom, int32_t lasted, int32_t needs) {
    if (symptom != MSAFE_OK) {
        e->symptom = longer(one_more(e->symptom), lasted);
        e->doubt = longer(e->doubt, 1 + (e->symptom > 1 ? LINGER_STEPS : 0));
        if (e->symptom >= needs) fail(e, symptom);
        else if (failed(e)) e->clear = longer(e->clear, LASTS_STEPS / 2);
    } else {
        e->symptom = 0;
        if (e->clear && !--e->clear) e->health = MSAFE_OK;
    }
    e->doubted = e->doubt || failed(e) ? one_more(e->doubted) : 0;
    if (e->doubt) e->doubt--;
}

/* Whether the signal has kept within a band of this width for a while. */
static bool stays(msafe_electrode *e, float least, float greatest, float width) {
    const float low = lesser(least, e->least), high = greater(greatest, e->greatest);
    const bool within = high - low <= width;
    e->still = within ? one_more(e->still) : 0;
    e->least = within ? low : least;
    e->greatest = within ? high : greatest;
    return e->still >= STILL_STEPS;
}

static inline bool between(float level, const float *range) {
    return range[0] <= level && level <= range[1];
}

static bool too_strong(const msafe_electrode *e, int sensor, float amplitude) {
    const float margin = e->health == MSAFE_TOO_STRONG ? STILL_TOO_STRONG : TOO_STRONG;
    return amplitude > margin * STRONG[sensor];
}
