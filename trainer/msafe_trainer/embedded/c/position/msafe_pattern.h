/* The pattern stage: all sensors' amplitudes to each joint's pose and speed. Part of msafe.c. */

/* scaled: each sensor's envelope, in units of its scale. */
static void pattern_step(msafe_law *law, const float *scaled, int lost) {
    const float least = count_step(&law->familiarity);
    float values[2][WIDEST];
    for (int pole = 0; pole < MSAFE_AMPLITUDES; pole++) {
        for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
            float *amplitude = &law->amplitudes[pole][sensor];
            follow(amplitude, scaled[sensor] + FLOOR, AMPLITUDE_SHARES[pole], least);
            values[0][pole * MSAFE_SENSORS + sensor] = sensor == lost ? 0.0f : logf(*amplitude);
        }
    }
    judge_familiarity(&law->familiarity, &values[0][(MSAFE_AMPLITUDES - 1) * MSAFE_SENSORS], lost);

    const float *out = run_network(values, lost);
    for (int joint = 0; joint < MSAFE_JOINTS; joint++) {
        const float pose = shrink(out[joint], DEAD_ZONE), speed = out[MSAFE_JOINTS + joint];
        float *signals = law->signals[joint];
        for (int pole = 0; pole < MSAFE_POLES; pole++) {
            follow(&signals[pole], pose, SIGNAL_SHARES[pole], least);
            follow(&signals[MSAFE_POLES + pole], speed, SIGNAL_SHARES[pole], least);
        }
    }
}
