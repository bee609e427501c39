/* The conditioner: a control step's samples to the columns that the law reads. Part of msafe.c.
 *
 * Each section is a state-variable filter with trapezoidal integrators. Its response is that of
 * the bilinear biquad, but a biquad's coefficients lose a narrow notch in single precision.
 * A section's constants are g = tan(pi f / rate), k = 1 / Q and d = 1 / (1 + g (g + k)).
 */

typedef struct {
    float g, k, d;
} tuning;

typedef struct {
    float high, band, low;
} outputs;

static inline tuning tuned(const float *constants) {
    return (tuning){constants[0], constants[1], constants[2]};
}

static inline outputs filter(msafe_section *state, tuning t, float x) {
    outputs y;
    y.high = (x - state->low - (t.g + t.k) * state->band) * t.d;
    y.band = state->band + t.g * y.high;
    y.low = state->low + t.g * y.band;
    state->band = y.band + t.g * y.high;
    state->low = y.low + t.g * y.band;
    return y;
}

#if MSAFE_RAW
/* band: where the filtered samples go. */
static float rectified_mean(msafe_filters *filters, const float *samples, float *band) {
    msafe_section *sections = filters->sections;
    float sum = 0.0f;
    for (int i = 0; i < MSAFE_STEP_SAMPLES; i++) {
        /* The high-pass keeps its state relative to the last sample, so that an amplifier's offset
         * costs no precision. */
        sections[0].low -= samples[i] - filters->last;
        filters->last = samples[i];
        float x = filter(&sections[0], tuned(BAND[0]), 0.0f).high;
        x = filter(&sections[1], tuned(BAND[1]), x).low;
        for (int notch = 2; notch < MSAFE_SECTIONS; notch++) {
            const tuning t = tuned(BAND[notch]);
            x -= t.k * filter(&sections[notch], t, x).band;
        }
        band[i] = x;
        sum += fabsf(x);
    }
    return sum / MSAFE_STEP_SAMPLES;
}
#else
/* Taken about the first sample, so that a constant's mean is that constant exactly. */
static float step_mean(const float *samples) {
    float sum = 0.0f;
    for (int i = 1; i < MSAFE_STEP_SAMPLES; i++) sum += samples[i] - samples[0];
    return samples[0] + sum / MSAFE_STEP_SAMPLES;
}
#endif

#if MSAFE_DETAIL
/* Returns the upper band's envelope, and leaves the signed square roots in place of the samples. */
static float upper_mean(msafe_filters *filters, float *band) {
    float sum = 0.0f;
    for (int i = 0; i < MSAFE_STEP_SAMPLES; i++) {
        sum += fabsf(filter(&filters->upper, tuned(UPPER_BAND), band[i]).high);
        band[i] = copysignf(sqrtf(fabsf(band[i])), band[i]);
    }
    return sum / MSAFE_STEP_SAMPLES;
}
#endif

/* columns: the envelopes; with detail, then those of the upper bands, and each pair's agreement.
 * A lost sensor's detail is zero. Filters start in the steady state of their first input.
 */
static void condition(msafe_state *state, float *columns) {
#if MSAFE_RAW
    float bands[MSAFE_DETAIL ? MSAFE_SENSORS : 1][MSAFE_STEP_SAMPLES];
#endif
    for (int k = 0; k < MSAFE_SENSORS; k++) {
        msafe_filters *filters = &state->filters[k];
        const float *samples = state->samples[k] + OLDER_SAMPLES;
        const bool fresh = !filters->running;
#if MSAFE_RAW
        if (fresh) *filters = (msafe_filters){.last = samples[0]};
        const float mean = rectified_mean(filters, samples, bands[MSAFE_DETAIL ? k : 0]);
#else
        const float mean = step_mean(samples);
#endif
        if (fresh) filters->smoother = (msafe_section){.low = mean};
        filters->running = true;
        columns[k] = SMOOTHED ? filter(&filters->smoother, tuned(SMOOTHER), mean).low : mean;
#if MSAFE_DETAIL
        const float upper = upper_mean(filters, bands[k]);
        columns[MSAFE_SENSORS + k] = k == state->lost ? 0.0f : upper;
#endif
    }
#if MSAFE_DETAIL
    float *pair = columns + 2 * MSAFE_SENSORS;
    for (int a = 0; a < MSAFE_SENSORS; a++) {
        for (int b = a + 1; b < MSAFE_SENSORS; b++) {
            const float mean = dot(bands[a], bands[b], MSAFE_STEP_SAMPLES) / MSAFE_STEP_SAMPLES;
            *pair++ = a == state->lost || b == state->lost ? 0.0f : mean;
        }
    }
#endif
}
