/* The checks of raw EMG, before any filter. Part of msafe.c.
 *
 * EMG swings about a centre and never repeats itself. Hum, a filled packet and an offset do.
 * A step's reach is its farthest sample from the centre. `recent` is the reach's fading peak, and
 * `background` its level at rest. `end` points just past the newest sample.
 */

typedef struct {
    float least, greatest;
} extremes;

static extremes extremes_of(const float *end, int count) {
    extremes found = {end[-1], end[-1]};
    for (const float *x = end - count; x < end; x++) {
        found.least = lesser(*x, found.least);
        found.greatest = greater(*x, found.greatest);
    }
    return found;
}

static int count_of(float value, const float *end, int count) {
    int found = 0;
    for (const float *x = end - count; x < end; x++) found += *x == value;
    return found;
}

static bool has_run_of(float value, const float *end, int count) {
    int run = 0;
    for (const float *x = end - count; x < end && run < FILLED; x++) {
        run = *x == value ? run + 1 : 0;
    }
    return run >= FILLED;
}

static inline int at_most_held(const msafe_electrode *e, int32_t count) {
    return (int)(count < e->held ? count : e->held);
}

/* Whether samples from `least` to `greatest` all lie at or past an end of the calibrated range. */
static bool outside(int sensor, float least, float greatest) {
    const float edge = 0.02f * (HIGHEST[sensor] - LOWEST[sensor]);
    return least > HIGHEST[sensor] - edge || greatest < LOWEST[sensor] + edge;
}

static void note_leap(msafe_electrode *e, int sensor, const float *end, float reach, float peak) {
    if (!e->leap) {
        e->doubt = longer(e->doubt, TELLING_STEPS);
        e->marked = MSAFE_OK;
        e->abrupt = false;
    }
    if (reach > 8 * e->recent) e->abrupt = true;
    e->leap = greater(e->leap, reach);
    const bool far = reach > greater(STRONG[sensor] / 10, 8 * e->before);
    if (far && has_run_of(peak, end, at_most_held(e, 2 * NEWEST))) {
        fail(e, peak && outside(sensor, peak, peak) ? MSAFE_RAILED : MSAFE_FLAT);
    }
}

/* A burst that is over before it can be a fault has spoilt the decoder's window as much. */
static void weigh_leap(msafe_electrode *e, int sensor, const float *end, msafe_health symptom) {
    if (e->symptom > 1) e->marked = (uint8_t)symptom;
    /* What came before no longer excuses it. Just after the start, that is only a guess. */
    if (e->symptom >= 2 * STILL_STEPS) e->before = 0.0f;
    if (!e->doubted) {
        const extremes newest = extremes_of(end, at_most_held(e, NEWEST));
        const float after = greater(newest.greatest - e->centre, e->centre - newest.least);
        const float around = greater(after, e->before);
        if (e->marked != MSAFE_OK && e->leap > 5 * around) {
            fail(e, (msafe_health)e->marked);
        } else if (e->leap > greater(STRONG[sensor] / 4, 30 * around)) {
            /* A motor unit's spike stands less far above the rest than a dropped sample does. */
            fail(e, MSAFE_TOO_STRONG);
        }
    }
    if (failed(e) || !e->doubted) e->leap = 0.0f;
}

static msafe_health stuck(const msafe_electrode *e, int sensor) {
    const float level = e->least;
    if (level != e->greatest) {
        return e->greatest - level <= QUIET[sensor] / TOO_WEAK ? MSAFE_TOO_WEAK : MSAFE_RAILED;
    }
    if (between(level, STILL[sensor])) return MSAFE_OK;
    const bool on_a_rail = level >= HIGHEST[sensor] || (level && level <= LOWEST[sensor]);
    return on_a_rail ? MSAFE_RAILED : MSAFE_FLAT;
}

static bool clipped(const msafe_electrode *e, int sensor, const float *end) {
    const extremes rails = extremes_of(end, e->held);
    const int count = count_of(rails.least, end, e->held) + count_of(rails.greatest, end, e->held);
    return (float)count > (float)e->held * (1 + CLIPPED[sensor]) / 2;
}

/* Whether the newest samples are those of one mains period before. */
static bool repeats(const msafe_electrode *e, const float *end, float centre) {
    if (e->held < KEPT) return false;
    const float share = e->symptom ? STILL_REPEATS : REPEATS;
    for (int mains = 0; mains < MAINS; mains++) {
        const int delay = MAINS_DELAY[mains];
        const float near = MAINS_WEIGHTS[mains][0], far = MAINS_WEIGHTS[mains][1];
        float size = 0.0f, left = 0.0f;
        for (const float *x = end - NEWEST; x < end; x++) {
            const float earlier = near * (x[-delay] - centre) + far * (x[-delay - 1] - centre);
            const float now = *x - centre;
            size += now * now;
            left += (now - earlier) * (now - earlier);
        }
        if (left < share * share * size) return true;
    }
    return false;
}

static float baseline_of(const float *end) {
    float sum = 0.0f;
    for (const float *x = end - MAINS_DELAY[0]; x < end; x++) sum += *x - end[-1];
    return end[-1] + sum / (float)MAINS_DELAY[0];
}

/* The filters cope with some offset, and a little hum. The hand waits until they do. */
static bool excuse(msafe_electrode *e, int sensor, const float *end) {
    const float baseline = baseline_of(end);
    if (fabsf(baseline - e->centre) < 1.5f * STRONG[sensor] && !repeats(e, end, baseline)) {
        e->centre = baseline;
        e->recent = e->background;
        e->leap = 0.0f;
        e->doubt = 2 * LASTS_STEPS;
    } else if (e->recent < STRONG[sensor] / 8) {
        e->background = e->recent;
        e->doubt = LASTS_STEPS;
    } else {
        return false;
    }
    return true;
}

static void judge(msafe_electrode *e, int sensor, const float *end, extremes step, float reach) {
    const float strong = STRONG[sensor];
    msafe_health symptom = MSAFE_OK;
    int32_t lasted = 0, needs = LASTS_STEPS;
    /* An amplifier at its rail still shows the converter's own noise. */
    const float width = QUIET[sensor] / (outside(sensor, step.least, step.greatest) ? 3 : TOO_WEAK);
    if (stays(e, step.least, step.greatest, width)) {
        symptom = stuck(e, sensor);
        lasted = e->still;
    }
    if (symptom == MSAFE_OK && e->recent > LOUD * strong) {
        if (too_strong(e, sensor, 2 * e->recent)) {
            symptom = MSAFE_TOO_STRONG;
        } else if (reach > strong / 4 && clipped(e, sensor, end)) {
            symptom = MSAFE_RAILED;
        } else if (e->recent > 2.5f * e->background) {
            /* An offset that came at once repeats too. A baseline that wanders does no harm. */
            if (repeats(e, end, e->leap && e->abrupt ? e->centre : baseline_of(end))) {
                needs = REPEATS_STEPS;
                if (e->symptom < needs - 1 || !excuse(e, sensor, end)) symptom = MSAFE_RAILED;
            }
        }
    }
    conclude(e, symptom, lasted, needs);
    if (e->leap) weigh_leap(e, sensor, end, symptom);
}

static void electrode_init(msafe_electrode *e, int sensor) {
    e->background = STRONG[sensor] / 4.5f;
}

static void electrode_step(msafe_electrode *e, int sensor, const float *end) {
    const extremes step = extremes_of(end, MSAFE_STEP_SAMPLES);
    const float middle = (step.least + step.greatest) / 2, strong = STRONG[sensor];
    if (!e->started) {
        /* Some devices send zeros until they have settled, and the signal starts after those. */
        e->started = step.least != step.greatest || outside(sensor, step.least, step.greatest);
        e->symptom = 0;
        e->centre = middle;
        e->leap = 0.0f;
        e->held = 0;
        e->recent = e->background;
    }
    e->held = e->held < KEPT - MSAFE_STEP_SAMPLES ? e->held + MSAFE_STEP_SAMPLES : KEPT;
    const float reach = (step.greatest - step.least) / 2 + fabsf(middle - e->centre);
    if (reach > WILD * strong) {
        /* The running figures would take long to forget it. */
        interrupt(e);
        fail(e, MSAFE_TOO_STRONG);
        return;
    }

    if (!e->leap) e->before = e->recent;
    if (reach > LOUD * strong && reach > 3 * e->before && !failed(e)) {
        note_leap(e, sensor, end, reach, middle < e->centre ? step.least : step.greatest);
    }
    e->recent = greater(reach, e->recent * FADE);
    judge(e, sensor, end, step, reach);

    if (!e->leap) e->centre += (1 - FADE) * (middle - e->centre);
    if (!e->doubted) {
        /* A long contraction must not raise it far, or an electrode could lift unseen. */
        const bool loud = e->recent > strong / 4 && e->recent > 2.5f * e->background;
        const float level = loud ? greater(e->background, strong / 4) : e->recent;
        const float share = level > e->background ? BACKGROUND_RISE : BACKGROUND_FALL;
        e->background += share * (level - e->background);
    }
}
