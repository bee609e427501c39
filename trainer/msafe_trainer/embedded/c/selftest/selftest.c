/* The signal is simulated on the spot, since stored samples would not fit a small board's flash. */
#include "selftest.h"

#include <math.h>

#include "vectors.h"

#if VECTORS_MODEL_ID != MSAFE_MODEL_ID
#error "vectors.h and msafe_model.h come from different exports. Export the model again."
#endif

/* Bell-shaped, from -2 to 2, and exact in single precision. */
static float noise(uint32_t *seed) {
    int32_t sum = -2 * 1023;
    for (int i = 0; i < 4; i++) {
        *seed = *seed * MULTIPLIER + INCREMENT;
        sum += (int32_t)(*seed >> 22);
    }
    return (float)sum / 1024.0f;
}

static void simulate(int32_t index, uint32_t *seed, float *coloured, float *sample) {
    const int32_t knot = index / KNOT_SAMPLES;
    const float along = (float)(index % KNOT_SAMPLES) / KNOT_SAMPLES;
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        const float from = LEVELS[knot][sensor], to = LEVELS[knot + 1][sensor];
        const float level = from + along * (to - from);
        coloured[sensor] = COLOUR * coloured[sensor] + noise(seed);
        sample[sensor] = CENTRE[sensor] + level * (STEADY + SPREAD * coloured[sensor]);
    }
    if (index == BROKEN_SAMPLE) sample[0] = NAN;
}

static bool agrees(const msafe_command *command, int32_t row) {
    const msafe_status status = (msafe_status)STATUS[row];
    bool same = command->status == status && command->grasp == GRASP[row];
    for (int joint = 0; joint < MSAFE_JOINTS; joint++) {
        const float slack = status == MSAFE_ACTIVE ? VELOCITY_TOLERANCE : 0.0f;
        same = same && fabsf(command->velocity[joint] - VELOCITY[row][joint]) <= slack &&
               fabsf(command->position[joint] - POSITION[row][joint]) <= POSITION_TOLERANCE;
    }
    return same;
}

long msafe_selftest(msafe_state *state) {
    uint32_t seed = SEED;
    float coloured[MSAFE_SENSORS] = {0.0f};
    msafe_init(state, NULL);
    for (int32_t step = 1, index = 0; step <= STEPS; step++) {
        for (int i = 1; i <= MSAFE_STEP_SAMPLES; i++, index++) {
            float sample[MSAFE_SENSORS];
            simulate(index, &seed, coloured, sample);
            if (msafe_push(state, sample, NULL) != (i == MSAFE_STEP_SAMPLES)) return step;
        }
        const msafe_command command = msafe_read(state);
        if (step % CHECK_EVERY == 0 && !agrees(&command, step / CHECK_EVERY - 1)) return step;
    }
    return 0;
}
