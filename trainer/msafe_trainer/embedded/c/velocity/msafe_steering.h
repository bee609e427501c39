/* From which gesture and how hard, to each joint's velocity. In doubt, nothing moves.
 *
 * Part of msafe.c. `chances` are the probabilities of rest, and then of each gesture.
 */

static void take_chances(const float *logits, float *chances) {
    float largest = logits[0], total = 0.0f;
    for (int g = 1; g <= GESTURES; g++) largest = greater(logits[g], largest);
    for (int g = 0; g <= GESTURES; g++) total += chances[g] = expf(logits[g] - largest);
    for (int g = 0; g <= GESTURES; g++) chances[g] /= total;
}

static float chance_of(int movement, const float *chances) {
    float sum = 0.0f;
    for (int k = FIRST_KERNEL[movement]; k < FIRST_KERNEL[movement + 1]; k++) {
        sum += chances[KERNEL_GESTURE[k]];
    }
    return sum;
}

/* The mean of a movement's kernels, each weighted by the chance of its gesture. */
static float effort_of(const msafe_law *law, int movement, const float *chances, float chance) {
    float sum = 0.0f;
    for (int k = FIRST_KERNEL[movement]; k < FIRST_KERNEL[movement + 1]; k++) {
        float effort = KERNEL_CONSTANT[k];
        for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
            effort += dot(KERNELS[k][sensor], law->window.moments[sensor], MSAFE_MOMENTS);
        }
        sum += chances[KERNEL_GESTURE[k]] * effort;
    }
    return chance > 0.0f ? sum / chance : 0.0f;
}

/* A joint with only one movement could not be steered back, so it follows the effort. */
static float follow_effort(int movement, float effort, float z) {
    const float rest = REST[JOINT[movement]], end = greater(DIRECTION[movement], 0.0f);
    const float pull = effort > THRESHOLD[movement] ? lesser(effort, 1.1f) : 0.0f;
    const float distance = rest + pull * (end - rest) - z;
    return SLOW_PER_S * distance + QUICK_PER_S * shrink(distance, FOLLOWING_BAND);
}

static float return_to_rest(msafe_movement *m, float distance, float trust) {
    m->unlikely = m->probability < UNLIKELY ? one_more(m->unlikely) : 0;
    if (m->unlikely < RETURN_AFTER_STEPS || fabsf(distance) < 0.002f) return 0.0f;
    return RETURN_PER_S * distance * trust;
}

static float movement_velocity(msafe_law *law, int movement, const float *chances, float z) {
    msafe_movement *m = &law->movements[movement];
    const float chance = chance_of(movement, chances), trust = 1.0f - law->familiarity.distrust;
    m->probability += PROBABILITY_SHARE * (chance - m->probability);
    if (m->probability <= DOUBTFUL) {
        m->engagement = 0.0f;
        return FOLLOWS[movement] ? return_to_rest(m, REST[JOINT[movement]] - z, trust) : 0.0f;
    }
    const float gate = lesser((m->probability - DOUBTFUL) / (CERTAIN - DOUBTFUL), 1.0f) * trust;
    m->engagement = lesser(m->engagement + gate * ENGAGEMENT_RISE, gate);
    m->unlikely = 0;
    const float effort = effort_of(law, movement, chances, chance);
    if (FOLLOWS[movement]) return m->engagement * follow_effort(movement, effort, z);
    if (effort <= THRESHOLD[movement]) return 0.0f;
    const float speed = FULL_SPEED * powf(effort - THRESHOLD[movement], EXPONENT);
    return DIRECTION[movement] * m->engagement * speed;
}

#if MSAFE_GRASPS
/* The grasp is voted on while the grip closes from nearly open. */
static void choose_grasp(msafe_law *law, const float *chances, float velocity, float z) {
    for (int grasp = 0; grasp < MSAFE_GRASPS; grasp++) law->votes[grasp] *= VOTE_KEPT;
    if (z >= OPEN || velocity <= 0.0f) return;
    for (int g = 0; g < GESTURES; g++) {
        const int grasp = GESTURE_GRASP[g];
        if (grasp != MSAFE_NONE) law->votes[grasp] += velocity * chances[1 + g];
    }
    law->grasp = 0;
    for (int grasp = 1; grasp < MSAFE_GRASPS; grasp++) {
        if (law->votes[grasp] > law->votes[law->grasp]) law->grasp = grasp;
    }
}
#endif

#if GRIP_OPENS
/* Keep a closed grip from opening on a passing likeness. */
static float guard_grip(msafe_law *law, float velocity, float z) {
    const float beyond = z - REST[GRIP];
    if (!law->held_known) law->held = fabsf(beyond) > 0.01f ? RELEASED : 0.0f;
    law->held_known = true;
    if (velocity >= 0.0f) {
        const float closing = beyond > 0.01f ? velocity + WAITING_PER_S : velocity;
        law->opening_s *= GUARD_KEPT;
        law->held = lesser(law->held + closing / MSAFE_STEP_HZ, RELEASED);
        return velocity;
    }
    law->opening_s += law->movements[OPENING].engagement / MSAFE_STEP_HZ;
    if (law->held > RELEASED / 5 && law->opening_s < GUARD_S) return 0.0f;
    law->held = greater(law->held + velocity / MSAFE_STEP_HZ, 0.0f);
    return velocity;
}
#endif

/* z: each joint's position. velocity: zero on entry. */
static void steer(msafe_law *law, const float *logits, const float *z, float *velocity) {
    float chances[1 + GESTURES];
    take_chances(logits, chances);
    for (int movement = 0; movement < MSAFE_MOVEMENTS; movement++) {
        const int joint = JOINT[movement];
        velocity[joint] += movement_velocity(law, movement, chances, z[joint]);
    }
#if MSAFE_GRASPS
    choose_grasp(law, chances, velocity[GRIP], z[GRIP]);
#endif
#if GRIP_OPENS
    velocity[GRIP] = guard_grip(law, velocity[GRIP], z[GRIP]);
#endif
    for (int joint = 0; joint < MSAFE_JOINTS; joint++) {
        velocity[joint] = within_limits(joint, velocity[joint], z[joint]);
    }
}
