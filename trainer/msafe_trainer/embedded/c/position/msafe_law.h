/* Position control: kernels over lag and position, with a gate for rest. Part of msafe.c.
 *
 * A sensor's first moment is its window's mean: the sensor's level.
 */

#if MSAFE_PATTERN
#include "msafe_network.h"
#include "msafe_pattern.h"
#endif

static inline float compress(float x) {
    return COMPRESSION == 1.0f ? x : COMPRESSION == 0.5f ? sqrtf(x) : powf(x, COMPRESSION);
}

/* The coefficient of one position function in a joint's response. */
static float coefficient(const msafe_law *law, int joint, int function) {
    float sum = OFFSETS[joint][function];
    for (int kernel = FIRST_KERNEL[joint]; kernel < FIRST_KERNEL[joint + 1]; kernel++) {
        const float *moments = law->window.moments[KERNEL_SENSOR[kernel]];
        sum += dot(KERNELS[kernel][function], moments, MSAFE_MOMENTS);
    }
#if MSAFE_PATTERN
    sum += dot(SIGNAL_WEIGHTS[joint][function], law->signals[joint], 2 * MSAFE_POLES);
#endif
    return sum;
}

static float response(const msafe_law *law, int joint, float z) {
    int piece = 0;
    while (piece < PIECES - 1 && z >= NODES[piece + 1]) piece++;
    const float u = (z - NODES[piece]) / (NODES[piece + 1] - NODES[piece]) - 0.5f;
    float sum = 0.0f;
    for (int i = 0; i < SUPPORT; i++) {
        float value = 0.0f;
        for (int term = 0; term <= DEGREE; term++) value = value * u + POLYNOMIALS[piece][i][term];
        sum += value * coefficient(law, joint, FUNCTIONS[piece][i]);
    }
    return sum;
}

static void update_gate(msafe_law *law, int joint) {
    msafe_gate *gate = &law->gates[joint];
#if MSAFE_PATTERN
    const float drive = law->signals[joint][0];
    const float trust = 1.0f - law->familiarity.distrust;
    gate->effort = EFFORT_BIAS[joint] + drive;
#else
    const float drive = response(law, joint, REST[joint]), trust = 1.0f;
    gate->effort = EFFORT_BIAS[joint];
#endif
    bool tense = false;
    for (int kernel = FIRST_KERNEL[joint]; kernel < FIRST_KERNEL[joint + 1]; kernel++) {
        const float level = law->window.moments[KERNEL_SENSOR[kernel]][0];
        tense = tense || level > QUIET_LEVEL[kernel];
        gate->effort += EFFORT[kernel] * level;
    }
    const bool engaged = tense && fabsf(drive) > THRESHOLD[joint];
    gate->engagement = clamp(gate->engagement + (engaged ? ATTACK : -RELEASE), 0.0f, 1.0f);
    gate->share = lesser(2.0f * gate->engagement, 1.0f) * trust;
}

static float gated(const msafe_gate *gate, int joint, float velocity, float z) {
    if (HOLDS[joint]) {
        const float effort = velocity > 0.0f ? gate->effort : -gate->effort;
        const float pull = effort / EFFORT_THRESHOLD[joint];
        return gate->share * velocity * clamp(2.0f * (pull - 1.0f), 0.0f, 1.0f);
    }
    const float distance = z - REST[joint], band = REST_BAND[joint];
    const float back = RETURN_PER_S * shrink(distance, band) +
                       clip(LANDING_PER_S * distance, band / SETTLE_S);
    return gate->share * velocity - (1.0f - gate->share) * back;
}

/* The command at position z: ramped in, and held to the speed limit and the end stops. */
static float joint_velocity(const msafe_law *law, int joint, float z) {
    float velocity = shrink(response(law, joint, z), DEAD_BAND[joint]);
    if (RELAXES[joint]) velocity = gated(&law->gates[joint], joint, velocity, z);
    return within_limits(joint, law->ramp * clip(velocity, MAX_SPEED[joint]), z);
}

static void law_reset(msafe_law *law) { *law = (msafe_law){.grasp = law->grasp}; }

/* One control step. columns: the conditioner's, which it overwrites. */
static void law_step(msafe_law *law, float *columns, int lost, const float *z, float *velocity) {
    float seen[MSAFE_SENSORS];
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        columns[sensor] = clamp(columns[sensor] / SCALE[sensor], 0.0f, CEILING);
        seen[sensor] = compress(columns[sensor]);
    }
    window_push(&law->window, seen);
#if MSAFE_PATTERN
    pattern_step(law, columns, lost);
#else
    (void)lost;
#endif
    if (!window_is_full(&law->window)) return;
    law->ramp = lesser(law->ramp + RAMP, 1.0f);
    take_moments(&law->window);
    for (int joint = 0; joint < MSAFE_JOINTS; joint++) {
        if (RELAXES[joint]) update_gate(law, joint);
        velocity[joint] = joint_velocity(law, joint, z[joint]);
    }
}
