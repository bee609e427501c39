/* A stimulator's pulses or a phone's buzz, on most electrodes at once. Part of msafe.c.
 *
 * Muscle never repeats itself, and its motor units do not fire on time. Both are looked for in the
 * slope: the size of the change from the last sample, in units of an electrode's strongest swing,
 * and averaged over all electrodes but the one where it is greatest. It is judged in blocks.
 */

enum { OLDER_SLOPES = MSAFE_SLOPES - BLOCK };

static void insert_in_order(float *sorted, int count, float value) {
    for (; count && sorted[count - 1] > value; count--) sorted[count] = sorted[count - 1];
    sorted[count] = value;
}

/* Whether at least so many slopes of the newest block lie below the limit. */
static bool mostly_below(const float *slopes, float limit) {
    int count = 0;
    for (int i = 0; i < BLOCK; i++) count += slopes[i] < limit;
    return count > TYPICAL;
}

/* Whether the typical slope, of this block and of the one before, is this far below the peak. */
static bool stands_out(const float *slopes, float peak, float times) {
    return mostly_below(slopes, peak / times) && mostly_below(slopes - BLOCK, peak / times);
}

/* A train goes on while each pulse is on time, or follows one of its height at once. */
static void count_pulses(msafe_interference *s, const float *slopes, float peak) {
    s->since = s->pulses ? s->since + BLOCK : 0;
    /* The start of a contraction looks like a pulse, until the rest of it follows. */
    if (s->pulses && (s->since > s->patience + BLOCK || !mostly_below(slopes, s->height / 3.03f))) {
        s->pulses = 0;
    }
    if (peak <= LOUD || !stands_out(slopes, peak, s->pulses > 2 ? STILL_PULSE : PULSE)) return;
    int32_t after = BLOCK;
    while (slopes[BLOCK - after] <= 0.503f * peak) after--;
    int32_t interval = s->since - after;
    /* The last pulse lay across two blocks. */
    if (s->pulses && interval < SHORTEST && !(0 < s->interval && s->interval <= BLOCK)) return;
    const float change = fabsf(peak - s->height) / peak;
    const bool stark = peak > STARK_HEIGHT && stands_out(slopes, peak, STARK);
    const bool on_time = interval <= s->interval + 1 && s->interval <= interval + 1;
    if (!s->pulses) {
        s->pulses = 1;
        interval = 0;
    } else if ((change < 0.503f && on_time) ||
               (change < 0.1003f && (stark || s->since <= 2 * BLOCK))) {
        if (s->pulses < PULSES) s->pulses += stark ? 3 : 1;
    } else {
        s->pulses = 2;
    }
    s->since = after;
    s->interval = interval;
    s->height = peak;
    s->patience = s->pulses > 2 ? longer(interval, 2 * BLOCK) + BLOCK : GAP;
}

/* Whether the newest slopes differ by less than the limit from those a period before. */
static bool matches(const float *newest, int period, float limit) {
    float left = 0.0f;
    for (int i = 0; i < BUZZ_WINDOW && left < limit; i++) {
        const float difference = newest[i] - newest[i - period];
        left += difference * difference;
    }
    return left < limit;
}

static bool buzzes(msafe_interference *s, float mean, const float *envelope) {
    const float before = s->mean, *newest = s->slopes + MSAFE_SLOPES - BUZZ_WINDOW;
    s->mean = mean;
    if (mean <= FAINT) return false;
    if (BUZZ_WINDOW == BLOCK && fabsf(mean - before) > 0.51f * mean) return false;
    float levels[MSAFE_SENSORS];
    for (int k = 0; k < MSAFE_SENSORS; k++) insert_in_order(levels, k, envelope[k] / STRONG[k]);
    const float level = levels[(MSAFE_SENSORS - 1) / 2];
    if (level < greater(FAINT_LEVEL, PASSED_FILTERS * mean)) return false;

    float centre = 0.0f, limit = 0.0f;
    for (int i = 0; i < BUZZ_WINDOW; i++) centre += newest[i];
    centre /= BUZZ_WINDOW;
    for (int i = 0; i < BUZZ_WINDOW; i++) limit += (newest[i] - centre) * (newest[i] - centre);
    limit *= s->buzzes ? STILL_BUZZ_REPEATS : BUZZ_REPEATS;
    const bool faint_as_hum = level < greater(FAINT_HUM * FAINT_LEVEL, PASSED_HUM * mean);
    for (int mains = 0; faint_as_hum && mains < MAINS; mains++) {
        if (matches(newest, MAINS_PERIODS[mains], 2.03f * limit)) return false;
    }
    for (int period = SHORTEST; period <= LONGEST; period++) {
        if (matches(newest, period, limit)) return true;
    }
    return false;
}

static void examine_block(msafe_interference *s, const float *envelope) {
    const float *slopes = s->slopes + OLDER_SLOPES;
    float peak = 0.0f, sum = 0.0f;
    for (int i = 0; i < BLOCK; i++) {
        peak = greater(slopes[i], peak);
        sum += slopes[i];
    }
    if (peak > ABRUPT_HEIGHT && peak > ABRUPT * s->peak && s->peak > 0.0f && !s->pulses) {
        s->unsure = UNSURE_BLOCKS;
    } else if (s->unsure) {
        s->unsure--;
    }
    s->peak = greater(peak, PEAK_FADE * s->peak);
    count_pulses(s, slopes, peak);
    s->buzzes = buzzes(s, sum / BLOCK, envelope) ? one_more(s->buzzes) : 0;
}

static void conclude_block(msafe_interference *s) {
    const bool signs = s->pulses >= SUSPECT_PULSES || s->buzzes >= SUSPECT_BUZZES;
    if (!s->fault && (s->pulses >= PULSES || s->buzzes >= BUZZES)) {
        s->fault = s->pulses >= PULSES ? MSAFE_PULSES : MSAFE_BUZZ;
    }
    if (signs && (s->clear || s->pulses >= LASTING_PULSES || s->buzzes >= LASTING_BUZZES)) {
        /* Even a burst that ends before it is a fault has spoilt the law's window. */
        s->clear = LASTS_BLOCKS;
    } else if (s->clear > 1) {
        s->clear--;
    } else {
        s->clear = 0;
        s->fault = MSAFE_NO_ARTEFACT;
    }
    s->suspected = signs || s->clear || s->unsure;
}

static void interference_sample(msafe_interference *s, const float *sample) {
    float sum = 0.0f, most = 0.0f, least = WILD;
    for (int k = 0; k < MSAFE_SENSORS; k++) {
        const float size = s->started ? fabsf(sample[k] - s->last[k]) * PER_STRONG[k] : 0.0f;
        /* This also caps a NaN. */
        const float change = size < WILD ? size : WILD;
        s->last[k] = sample[k];
        sum += lesser(change, most);
        most = greater(change, most);
        least = lesser(change, least);
    }
    s->started = true;
    const bool alone = s->quietest || MSAFE_SENSORS == 1;
    s->slopes[OLDER_SLOPES + s->filled++] = alone ? least : sum * PER_AVERAGED;
}

/* After a control step's samples. quietest: whether to take the next slopes from the quietest
 * electrode alone, which sees through a strong contraction. */
static void interference_step(msafe_interference *s, const float *envelope, bool quietest) {
    if (s->filled < BLOCK) return;
    examine_block(s, envelope);
    conclude_block(s);
    if (!(s->pulses > 2 || s->buzzes || s->clear)) s->quietest = quietest;
    for (int i = 0; i < OLDER_SLOPES; i++) s->slopes[i] = s->slopes[i + BLOCK];
    s->filled = 0;
}
