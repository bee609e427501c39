/* The state of position control. Part of msafe_state.h. */

typedef struct {
    float engagement, share, effort;
} msafe_gate;

typedef struct {
    msafe_window window;
    msafe_familiarity familiarity;
    msafe_gate gates[MSAFE_JOINTS];
#if MSAFE_PATTERN
    float amplitudes[MSAFE_AMPLITUDES][MSAFE_SENSORS];
    float signals[MSAFE_JOINTS][2 * MSAFE_POLES];
#endif
    float ramp;
    int32_t grasp;
} msafe_law;
