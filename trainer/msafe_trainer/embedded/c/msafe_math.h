/* The arithmetic that the stages share. Part of msafe.c. */

static inline float lesser(float a, float b) { return a < b ? a : b; }

static inline float greater(float a, float b) { return a > b ? a : b; }

static inline int32_t longer(int32_t a, int32_t b) { return a > b ? a : b; }

static inline int32_t one_more(int32_t steps) { return steps < INT32_MAX ? steps + 1 : steps; }

static inline float clamp(float x, float low, float high) {
    return x < low ? low : x > high ? high : x;
}

static inline float clip(float x, float limit) { return clamp(x, -limit, limit); }

static inline float shrink(float x, float width) { return x - clip(x, width); }

/* Four sums at once take fewer instructions than one, and gather less rounding error. */
static float dot(const float *a, const float *b, int count) {
    float s0 = 0.0f, s1 = 0.0f, s2 = 0.0f, s3 = 0.0f;
    for (; count >= 4; count -= 4, a += 4, b += 4) {
        s0 += a[0] * b[0];
        s1 += a[1] * b[1];
        s2 += a[2] * b[2];
        s3 += a[3] * b[3];
    }
    for (; count > 0; count--) s0 += *a++ * *b++;
    return (s0 + s1) + (s2 + s3);
}

static float least_of(const float *values) {
    float least = values[0];
    for (int k = 1; k < MSAFE_SENSORS; k++) least = lesser(values[k], least);
    return least;
}

static float greatest_of(const float *values) {
    float greatest = values[0];
    for (int k = 1; k < MSAFE_SENSORS; k++) greatest = greater(values[k], greatest);
    return greatest;
}
