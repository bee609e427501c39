/* From the law's velocity to one joint's command and position. Part of msafe.c. */

/* Held to the speed limit, and to the end stops as seen from position z. */
static float within_limits(int joint, float velocity, float z) {
    velocity = clip(velocity, MAX_SPEED[joint]);
    velocity = clamp(velocity, -z * MSAFE_STEP_HZ, (1.0f - z) * MSAFE_STEP_HZ);
    return isfinite(velocity) ? velocity : 0.0f;
}

static inline float velocity_before(const msafe_joint *joint, int32_t steps) {
    return joint->trail[(joint->newest + steps) % MSAFE_TRAIL];
}

/* While an electrode is in doubt, a joint may carry on as it was for a moment, and go DOUBT_MARGIN
 * more. Most doubts pass in a few steps, and within the margin they change nothing. From rest, the
 * margin is for all doubts together, until the joint has moved freely for FREE_STEPS. */
static float within_margin(msafe_joint *joint, float velocity, int32_t doubted) {
    if (doubted >= MSAFE_TRAIL) return 0.0f;
    float gone = 0.0f;
    for (int32_t back = 0; back < doubted - 1; back++) gone += velocity_before(joint, back);
    gone /= MSAFE_STEP_HZ;
    const float carried_s = lesser((float)doubted / MSAFE_STEP_HZ, CARRY_ON_S);
    const float before = joint->drift ? 0.0f : velocity_before(joint, doubted - 1);
    const bool at_rest = fabsf(before) < AT_REST;
    if (at_rest && doubted > 2 * FREE_STEPS) return 0.0f;
    if (at_rest) gone = joint->drift;
    else if (doubted <= FREE_STEPS) return velocity;
    const float usual = before * carried_s;
    const float up = greater(greater(usual, 0.0f) + DOUBT_MARGIN - gone, 0.0f);
    const float down = greater(gone + DOUBT_MARGIN - lesser(usual, 0.0f), 0.0f);
    const float allowed = clamp(velocity, -down * MSAFE_STEP_HZ, up * MSAFE_STEP_HZ);
    if (at_rest) joint->drift += allowed / MSAFE_STEP_HZ;
    return allowed;
}

/* doubted: for how many steps, this one included, the signal has been in doubt. */
static void joint_step(msafe_joint *joint, float velocity, int32_t doubted) {
    if (doubted) velocity = within_margin(joint, velocity, doubted);
    joint->free_steps = doubted || fabsf(velocity) < AT_REST ? 0 : one_more(joint->free_steps);
    if (joint->free_steps >= FREE_STEPS) joint->drift = 0.0f;
    joint->newest = (joint->newest + MSAFE_TRAIL - 1) % MSAFE_TRAIL;
    /* Adding zero turns -0 into 0. */
    joint->trail[joint->newest] = velocity + 0.0f;
    if (joint->reports) return;
    /* Kahan's sum: a joint that holds its position would otherwise gather rounding for ever. */
    const float change = velocity / MSAFE_STEP_HZ - joint->rounding;
    const float moved = joint->position + change;
    joint->rounding = (moved - joint->position) - change;
    joint->position = clamp(moved, 0.0f, 1.0f);
}

static void joint_halt(msafe_joint *joint) {
    for (int i = 0; i < MSAFE_TRAIL; i++) joint->trail[i] = 0.0f;
}
