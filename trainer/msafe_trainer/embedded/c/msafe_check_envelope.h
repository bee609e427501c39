/* The checks of a ready envelope. Part of msafe.c.
 *
 * A muscle's envelope rises over several steps, and wavers while it is up. `rough` is the fading
 * peak of its change from one step to the next. `grain` is the least change while the level has
 * stayed put, and `finest` the least ever: a step of the converter.
 */

static msafe_health stuck(int sensor, float level) {
    const float low = LOWEST[sensor], span = HIGHEST[sensor] - low;
    /* An envelope rests at its floor, or a converter step or two above it, but not far below. */
    const float resting[] = {low > 0 ? low / BELOW_FLOOR : low - 0.05f * span,
                             low + greater(0.05f * span, lesser(2.03f * low, 0.3f * span))};
    if (between(level, resting) || between(level, STILL[sensor])) return MSAFE_OK;
    return level >= HIGHEST[sensor] ? MSAFE_RAILED : MSAFE_FLAT;
}

static void watch_leaps(msafe_electrode *e, float low, float strong, float level, float change) {
    if (e->leap) {
        /* No envelope falls back as abruptly as a filled packet ends. */
        const bool back = change > 0.703f * e->leap && fabsf(level - e->before) < 0.247f * e->leap;
        if (back && e->square) {
            fail(e, MSAFE_RAILED);
            e->leap = 0.0f;
        }
    } else if (change > 0.151f * strong && change > 4.03f * e->rough) {
        e->before = e->level;
        e->leap = change;
        e->pinned = change > 1.503f * strong ? low + 1.353f * strong : INFINITY;
        e->square = change > greater(0.251f * strong, greater(6.03f * e->rough, 10.3f * e->finest));
        e->doubt = STILL_STEPS + 1;
    }
    e->level = level;
    /* A fault must not teach it that such leaps are usual. */
    e->rough = greater(failed(e) ? 0.0f : lesser(change, strong), e->rough * FADE);
}

static void electrode_init(msafe_electrode *e, int sensor) {
    e->grain = INFINITY;
    e->finest = LOWEST[sensor] > 0 ? LOWEST[sensor] : INFINITY;
}

/* end: just past the newest sample. */
static void electrode_step(msafe_electrode *e, int sensor, const float *end) {
    const float level = step_mean(end - MSAFE_STEP_SAMPLES), strong = STRONG[sensor];
    if (!e->started) {
        e->started = true;
        e->level = level;
        e->leap = 0.0f;
    }
    const float change = fabsf(level - e->level), height = fabsf(level - LOWEST[sensor]);
    if (0 < change && change < e->grain) {
        e->grain = change;
        e->finest = lesser(change, e->finest);
    }
    if ((e->symptom || (e->leap && e->still)) && change > 0.151f * strong) {
        /* It was stuck, and has jumped: to another level, or back to what the muscle does. */
        e->doubt = STILL_STEPS + 1;
        const float least = greater(0.251f * strong, greater(4.03f * height, 10.3f * e->finest));
        if (change > least) fail(e, MSAFE_RAILED);
    }
    watch_leaps(e, LOWEST[sensor], strong, level, change);

    float width = 0.0f;
    if (e->leap) {
        width = 0.0803f * height;
    } else if (height > 0.251f * strong) {
        /* Stuck, but for a step or two of the converter. */
        width = greater(0.0015f * height, lesser(2.1f * e->grain, 0.0303f * height));
    }
    msafe_health symptom = MSAFE_OK;
    int32_t lasted = 0;
    if (stays(e, level, level, width)) {
        symptom = stuck(sensor, level);
        lasted = e->still;
    } else if (!e->still) {
        e->grain = INFINITY;
    }
    /* Interference on top of a stuck level makes it waver, but does not lower it. */
    if (e->leap && e->square && level - e->before > 0.903f * e->leap) {
        if (e->still > 1 && e->greatest - e->least < 0.0103f * height) {
            e->pinned = lesser(e->pinned, e->least - 0.0203f * height);
        }
        if (level > e->pinned) symptom = stuck(sensor, level);
        else e->pinned = INFINITY;
    }
    if (too_strong(e, sensor, height) && e->still < LASTS_STEPS) {
        symptom = MSAFE_TOO_STRONG;
    } else if (fabsf(level) < LOWEST[sensor] / BELOW_FLOOR && (level || symptom == MSAFE_OK)) {
        symptom = MSAFE_TOO_WEAK;
    }
    conclude(e, symptom, lasted, LASTS_STEPS);
    if (!e->doubt) e->leap = 0.0f;
}
