/* The state of velocity control. Part of msafe_state.h. */

typedef struct {
    float probability, engagement;
    int32_t unlikely; /* For how many steps it has been. */
} msafe_movement;

typedef struct {
    msafe_window window;
    msafe_familiarity familiarity;
    float amplitudes[MSAFE_AMPLITUDES][MSAFE_SENSORS * (1 + MSAFE_DETAIL)];
    float pairs[MSAFE_PAIRS + 1];
    msafe_movement movements[MSAFE_MOVEMENTS];
    float votes[MSAFE_GRASPS + 1];
    float opening_s; /* The evidence that the wearer means to open the grip. */
    float held;      /* How far the grip must still open to count as released. */
    bool held_known;
    int32_t grasp;
} msafe_law;
