/* What a law needs to read the pattern across its sensors. Part of msafe.c. */

/* Until a one-pole filter has settled it is the running mean, whose share is `least`. */
static inline float follow(float *state, float x, float share, float least) {
    return *state += (x - *state) * greater(share, least);
}

/* Counts a control step. Returns the running mean's share. */
static float count_step(msafe_familiarity *familiarity) {
    familiarity->steps = one_more(familiarity->steps);
    familiarity->unjudged = (familiarity->unjudged + 1) % JUDGE_EVERY;
    return 1.0f / (float)familiarity->steps;
}

static bool unfamiliar(const float *logs, int lost) {
    const float share = 1.0f / (float)(MSAFE_SENSORS - (lost != MSAFE_NONE));
    for (int centre = 0; centre < CENTRES; centre++) {
        float mean = 0.0f, square = 0.0f;
        for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
            const float offset = sensor == lost ? 0.0f : logs[sensor] - FAMILIAR[centre][sensor];
            mean += offset;
            square += offset * offset;
        }
        mean *= share;
        if (square * share - FORGIVEN * mean * mean <= RADIUS_SQUARED) return false;
    }
    return true;
}

/* logs: each sensor's slowest log amplitude. */
static void judge_familiarity(msafe_familiarity *familiarity, const float *logs, int lost) {
    if (!familiarity->unjudged) familiarity->unfamiliar = unfamiliar(logs, lost);
    const float change = familiarity->unfamiliar ? TRUST_FALL : -TRUST_RISE;
    familiarity->distrust = clamp(familiarity->distrust + change, 0.0f, 1.0f);
}

/* Eight units at once, so that each input is loaded once. weights: per input, then the bias. */
static void eight_units(const float (*weights)[8], const float *in, int inputs, float *out) {
    const float *w = weights[inputs];
    float s0 = w[0], s1 = w[1], s2 = w[2], s3 = w[3], s4 = w[4], s5 = w[5], s6 = w[6], s7 = w[7];
    for (const float *end = in + inputs; in < end; in++, weights++) {
        const float x = *in;
        /* Over half of a hidden layer is zero. */
        if (x == 0.0f) continue;
        w = *weights;
        s0 += x * w[0], s1 += x * w[1], s2 += x * w[2], s3 += x * w[3];
        s4 += x * w[4], s5 += x * w[5], s6 += x * w[6], s7 += x * w[7];
    }
    out[0] = s0, out[1] = s1, out[2] = s2, out[3] = s3;
    out[4] = s4, out[5] = s5, out[6] = s6, out[7] = s7;
}

/* The inputs are in values[0], but for the last, which say what sensor is lost. */
static const float *run_network(float values[2][WIDEST], int lost) {
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        values[0][WIDTHS[0] - MSAFE_SENSORS + sensor] = sensor == lost ? 1.0f : 0.0f;
    }
    const float(*weights)[8] = NETWORK;
    for (int layer = 0; layer < LAYERS; layer++) {
        float *in = values[layer % 2], *out = values[1 - layer % 2];
        const int inputs = WIDTHS[layer];
        for (int i = 0; layer && i < inputs; i++) in[i] = greater(in[i], 0.0f);
        for (int unit = 0; unit < WIDTHS[layer + 1]; unit += 8, weights += inputs + 1) {
            eight_units(weights, in, inputs, out + unit);
        }
    }
    return values[LAYERS % 2];
}
