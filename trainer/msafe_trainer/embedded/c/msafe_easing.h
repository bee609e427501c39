/* Where the pose follows the effort, letting go takes easing off. Part of msafe.c.
 *
 * Interference and coughs only add to the electrodes. So while the contraction that holds a pose
 * goes on beneath a rise that may be either, the joint does not turn back toward rest.
 */

static bool can_let_go(const float *z, int j) {
    return FOLLOWS_EFFORT[j] && fabsf(z[j] - REST[j]) > AWAY;
}

static void hold_levels(msafe_easing *e, const float *levels) {
    for (int k = 0; k < MSAFE_SENSORS; k++) {
        e->held[k] = levels[k] > ACTIVE ? EASED * lesser(levels[k], 1.0f) : 0.0f;
    }
}

static void compare_with(msafe_easing *e, const float *before) {
    hold_levels(e, before);
    e->loud = least_of(before) + RAISED;
}

/* Decoding stops during a steady contraction of these levels. */
static void easing_stop(msafe_easing *e, const float *before) {
    compare_with(e, before);
    e->known = true;
}

/* Decoding starts. A rise may have begun unseen, or begin before the levels are known. */
static void easing_resume(msafe_easing *e, const float *z) {
    e->left = 0;
    e->risen = false;
    for (int j = 0; j < MSAFE_JOINTS; j++) {
        if (can_let_go(z, j)) e->left = SETTLE_STEPS + TAIL_STEPS;
    }
    if (!e->left) e->known = false;
    if (!e->known) e->loud = ALL_LOUD;
}

/* The electrodes have risen from these levels. */
static void easing_suspect(msafe_easing *e, const float *before) {
    if (e->left && e->risen) return;
    compare_with(e, before);
    e->risen = true;
    e->left = TAIL_STEPS;
}

/* One control step, while `left` is not zero. */
static void easing_restrain(msafe_easing *e, const float *levels, const float *z, float *velocity) {
    bool goes_on = least_of(levels) > e->loud;
    if (goes_on) e->risen = true;
    if (e->left > TAIL_STEPS) {
        if (!e->known) hold_levels(e, levels);
        e->left--;
    } else {
        e->known = false;
        bool any_kept = false;
        for (int k = 0; k < MSAFE_SENSORS; k++) {
            if (!e->held[k]) continue;
            if (levels[k] >= e->held[k]) any_kept = true;
            else goes_on = false;
        }
        if (!any_kept) {
            e->left = 0;
            return;
        }
        e->left = goes_on ? TAIL_STEPS : e->left - 1;
    }
    for (int j = 0; e->risen && j < MSAFE_JOINTS; j++) {
        if (velocity[j] * (z[j] - REST[j]) < 0.0f && can_let_go(z, j)) velocity[j] = 0.0f;
    }
}
