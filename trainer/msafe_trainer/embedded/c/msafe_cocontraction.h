/* A brief rise on every electrode, as from a cough, which must not move the hand. Part of msafe.c.
 *
 * The hand waits to see whether a rise passes, if it lifts the quietest electrode out of proportion
 * during a steady contraction, or is much more like an even rise than like any taught pattern.
 * Meanwhile a joint may only go on as it was going. Any other rise of all electrodes during a
 * steady contraction may be more effort, and only keeps the joints from turning back toward rest.
 */

typedef struct {
    float even, taught;
} unexplained;

static void start_from_levels(msafe_cocontraction *c) {
    for (int k = 0; k < MSAFE_SENSORS; k++) c->baseline[k] = c->levels[k];
    c->waited = c->tail = c->steady = 0;
}

static void follow_baseline(msafe_cocontraction *c, const float *velocity) {
    const float top = greatest_of(c->levels), was = greatest_of(c->baseline);
    const bool steady = dot(c->baseline, c->baseline, MSAFE_SENSORS) > CONTRACTED_POWER &&
                        top > OVER * was && (top < GROWING * was || c->steady > STEADY_TURNS);
    c->steady = steady ? one_more(c->steady) : 0;
    c->turn = 0;
    for (int k = 0; k < MSAFE_SENSORS; k++) {
        c->baseline[k] += BASELINE_SHARE * (c->levels[k] - c->baseline[k]);
    }
    /* The usual velocity falls at once but rises slowly, so an artefact's start adds little. */
    for (int j = 0; j < MSAFE_JOINTS; j++) {
        const float now = velocity[j], usual = c->usual[j];
        if (now * usual < 0.0f) c->usual[j] = 0.0f;
        else c->usual[j] = fabsf(now) < fabsf(usual) ? now : usual + BASELINE_SHARE * (now - usual);
    }
}

/* The shares of the rise that an even one, and the nearest taught one, leave. */
static unexplained unexplained_of(const msafe_cocontraction *c) {
    float rises[MSAFE_SENSORS], along[2] = {0.0f, 0.0f};
    for (int k = 0; k < MSAFE_SENSORS; k++) rises[k] = c->levels[k] - c->baseline[k];
    if (MSAFE_SENSORS < 3 || least_of(rises) <= LEAST_RISE) return (unexplained){1.0f, 1.0f};
    for (int shape = 0; shape < SHAPE_COUNT; shape++) {
        along[shape > 1] = greater(dot(SHAPES[shape], rises, MSAFE_SENSORS), along[shape > 1]);
    }
    const float power = dot(rises, rises, MSAFE_SENSORS);
    const float held = dot(c->baseline, c->baseline, MSAFE_SENSORS);
    float taught = SHAPE_COUNT > 2 ? 1.0f - along[1] * along[1] / power : UNTAUGHT;
    if (held > CONTRACTED_POWER) {
        /* More effort in the present contraction is as good as taught. */
        const float more = dot(rises, c->baseline, MSAFE_SENSORS);
        taught = lesser(taught, 1.0f - more * more / held / power);
    }
    return (unexplained){1.0f - along[0] * along[0] / power, taught};
}

static bool let_go(const msafe_cocontraction *c) {
    const float power = dot(c->baseline, c->baseline, MSAFE_SENSORS);
    return power > CONTRACTED_POWER && dot(c->levels, c->baseline, MSAFE_SENSORS) < LET_GO * power;
}

static bool all_have_risen(const msafe_cocontraction *c) {
    for (int k = 0; k < MSAFE_SENSORS; k++) {
        if (c->levels[k] - c->baseline[k] <= LEAST_RISE) return false;
    }
    return true;
}

static void consider_rise(msafe_cocontraction *c, float rise) {
    const bool together = all_have_risen(c);
    if (!together && rise <= LONE_RISE) return;
    const float was = greatest_of(c->baseline), top = greater(greatest_of(c->levels), was);
    const bool steady = c->steady > STEADY_TURNS && !let_go(c);
    const float grown = (least_of(c->levels) + RISE_FLOOR) * was;
    const bool lifted =
        steady && grown > OUT_OF_PROPORTION * (least_of(c->baseline) + RISE_FLOOR) * top;
    const unexplained left = unexplained_of(c);
    if (lifted || left.even < lesser(UNEVEN, MARGIN * left.taught)) c->suspect = true;
    else if (c->waited || !(steady && together)) return;
    else c->suspect = c->suspect && c->tail;
    c->lifted = lifted;
    if (lifted) easing_suspect(&c->easing, c->baseline);
    if (c->waited) return;
    c->waited = 1;
    c->peak = rise;
}

static void wait_for_rise(msafe_cocontraction *c, float rise) {
    c->waited++;
    c->peak = greater(rise, c->peak);
    const unexplained left = unexplained_of(c);
    const int32_t capped = c->waited < TAIL_STEPS ? c->waited : TAIL_STEPS;
    if (rise < PASSED * c->peak) {
        c->tail = capped;
        c->waited = 0;
    } else if (left.even < (c->lifted ? UNEVEN / 2 : lesser(UNEVEN, CLEAR_MARGIN * left.taught))) {
        /* An envelope sensor turns interference into such a rise, which may last. */
        c->waited = capped;
    } else {
        /* It is a taught movement after all, or more effort. */
        if (!c->lifted && left.even > left.taught && rise > LASTING * c->peak) c->suspect = false;
        const bool meant = c->waited > BRIEF_STEPS || !(c->suspect || c->steady > STEADY_TURNS);
        const bool over = c->waited > 2 * BRIEF_STEPS || let_go(c);
        if (over || (meant && rise > LASTING * c->peak)) start_from_levels(c);
    }
}

static float allowed(const msafe_cocontraction *c, float velocity, float usual, float from_rest) {
    const bool going_on = velocity * usual > 0.0f && fabsf(usual) > AT_REST;
    const bool going_back = velocity * from_rest < 0.0f && fabsf(from_rest) > AWAY;
    if (!c->suspect && (going_on || !going_back)) return velocity;
    return clamp(velocity, lesser(usual, 0.0f), greater(usual, 0.0f));
}

/* One control step: leaves the law's velocities as they are, or lessens them. A doubt about an
 * electrode ends no wait. */
static void restrain(msafe_cocontraction *c, const float *envelope, int lost, bool doubt,
                     const float *z, float *velocity) {
    const float share = c->started ? LEVEL_SHARE : 1.0f;
    for (int k = 0; k < MSAFE_SENSORS; k++) {
        c->levels[k] += share * (envelope[k] / SCALE[k] - c->levels[k]);
    }
    if (lost != MSAFE_NONE) {
        const int other = (lost ? lost : MSAFE_SENSORS) - 1;
        c->levels[lost] = c->levels[other];
        c->baseline[lost] = c->baseline[other];
    }
    if (!c->started) {
        start_from_levels(c);
        easing_resume(&c->easing, z);
    }
    c->started = true;

    const float rise = least_of(c->levels) - least_of(c->baseline);
    if (rise > LEAST_RISE && !(c->waited && c->suspect)) consider_rise(c, rise);
    if (c->waited && !doubt) wait_for_rise(c, rise);
    else if (c->tail && !doubt) c->tail = let_go(c) ? 0 : c->tail - 1;
    if (c->easing.left) easing_restrain(&c->easing, c->levels, z, velocity);
    const bool waiting = c->waited || c->tail;
    c->holding = waiting && c->suspect;
    for (int j = 0; waiting && j < MSAFE_JOINTS; j++) {
        velocity[j] = allowed(c, velocity[j], c->usual[j], z[j] - REST[j]);
    }
    if (!waiting && !doubt && ++c->turn == BASELINE_EVERY) follow_baseline(c, velocity);
}
