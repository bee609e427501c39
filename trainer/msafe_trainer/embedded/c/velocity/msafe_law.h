/* Velocity control: a network says which gesture, and its kernels how hard. Part of msafe.c. */

#include "msafe_network.h"
#include "msafe_steering.h"

enum { AMPLITUDE_COLUMNS = MSAFE_SENSORS * (1 + MSAFE_DETAIL) };

/* Start again with an empty window. What the hand holds, and how, stays. */
static void law_reset(msafe_law *law) {
    *law = (msafe_law){.held = law->held, .held_known = law->held_known, .grasp = law->grasp};
}

/* The kernels see a lost sensor as the others predict it. */
static void push_levels(msafe_window *window, const float *scaled, int lost) {
    float seen[MSAFE_SENSORS];
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        const bool imputed = sensor == lost;
        seen[sensor] = imputed ? dot(IMPUTATION[sensor], scaled, MSAFE_SENSORS) : scaled[sensor];
    }
    window_push(window, seen);
}

/* The network's inputs: the log amplitudes at each pole, and then the pairs' agreement. */
static void take_inputs(msafe_law *law, const float *scaled, int lost, float *inputs) {
    const float least = count_step(&law->familiarity);
    for (int pole = 0; pole < MSAFE_AMPLITUDES; pole++) {
        for (int k = 0; k < AMPLITUDE_COLUMNS; k++) {
            float *amplitude = &law->amplitudes[pole][k];
            follow(amplitude, scaled[k] + FLOOR, AMPLITUDE_SHARES[pole], least);
            *inputs++ = k % MSAFE_SENSORS == lost ? 0.0f : logf(*amplitude);
        }
    }
    const float *slow = law->amplitudes[MSAFE_AMPLITUDES - 1];
    for (int a = 0, pair = 0; MSAFE_DETAIL && a < MSAFE_SENSORS; a++) {
        for (int b = a + 1; b < MSAFE_SENSORS; b++, pair++) {
            const float share = AMPLITUDE_SHARES[MSAFE_AMPLITUDES - 1];
            follow(&law->pairs[pair], scaled[AMPLITUDE_COLUMNS + pair], share, least);
            *inputs++ = a == lost || b == lost ? 0.0f : law->pairs[pair] / sqrtf(slow[a] * slow[b]);
        }
    }
}

/* One control step. columns: the conditioner's, which it overwrites. */
static void law_step(msafe_law *law, float *columns, int lost, const float *z, float *velocity) {
    for (int k = 0; k < MSAFE_COLUMNS; k++) {
        const float least = k < AMPLITUDE_COLUMNS ? 0.0f : -CEILING;
        columns[k] = clamp(columns[k] / COLUMN_SCALE[k], least, CEILING);
    }
    push_levels(&law->window, columns, lost);
    float values[2][WIDEST];
    take_inputs(law, columns, lost, values[0]);
    if (!window_is_full(&law->window)) return;
    const float *slowest = &values[0][(MSAFE_AMPLITUDES - 1) * AMPLITUDE_COLUMNS];
    judge_familiarity(&law->familiarity, slowest, lost);
    take_moments(&law->window);
    steer(law, run_network(values, lost), z, velocity);
}
