/* msafe: EMG samples in, joint velocity and position out. Research software, not a medical device.
 *
 * Compile msafe.c into your program, with libm. It uses no heap, no I/O and no global variables.
 * msafe_model.h gives the model's rate, and the order of its sensors and joints.
 *
 * Time is counted in samples. Push them at MSAFE_RATE_HZ, and stop the motors yourself if they
 * stop coming. To report that samples were lost, push one that is NaN.
 */
#ifndef MSAFE_H
#define MSAFE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "msafe_model.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { MSAFE_WARMING_UP, MSAFE_ACTIVE, MSAFE_BAD_SIGNAL, MSAFE_NO_FEEDBACK } msafe_status;

/* Those after MSAFE_OK are faults. */
typedef enum {
    MSAFE_UNKNOWN,
    MSAFE_OK,
    MSAFE_FLAT,
    MSAFE_RAILED,
    MSAFE_TOO_STRONG,
    MSAFE_TOO_WEAK,
    MSAFE_NOT_FINITE
} msafe_health;

/* What is on all electrodes at once. Pulses and a buzz are faults; a co-contraction is not. */
typedef enum { MSAFE_NO_ARTEFACT, MSAFE_PULSES, MSAFE_BUZZ, MSAFE_COCONTRACTION } msafe_artefact;

/* No sensor, or no grasp. */
enum { MSAFE_NONE = -1 };

typedef struct {
    float velocity[MSAFE_JOINTS]; /* Ranges per second. Always finite, and 0 unless active. */
    float position[MSAFE_JOINTS]; /* 0 to 1 over the calibrated range, after this step. */
    msafe_status status;
    msafe_health health[MSAFE_SENSORS];
    msafe_artefact artefact;
    bool unfamiliar; /* Whether the EMG is unlike the calibration. */
    int grasp;       /* An index into MSAFE_GRASP_NAMES, or MSAFE_NONE if the model has none. */
} msafe_command;

#include "msafe_state.h"

/* Start with every joint at rest.
 *
 * reports: per joint, whether the prosthesis reports its position; NULL if none does. While such a
 * joint has not reported for MSAFE_FEEDBACK_SAMPLES, every velocity is 0.
 */
void msafe_init(msafe_state *state, const bool *reports);

/* Take one sample. True if it completes a control step, so that there is a new command.
 *
 * sample: one value per sensor, in the units of the training recording.
 * measured: per joint, its position from 0 to 1, or NaN if there is no news; NULL if there is none
 * for any. A report is ignored whole if a position lies far outside that range.
 */
bool msafe_push(msafe_state *state, const float *sample, const float *measured);

/* The newest command. */
msafe_command msafe_read(const msafe_state *state);

/* Carry on without one sensor, or with all again if it is MSAFE_NONE. The hand stops until the
 * window has filled. False, and no change, if training found the model unfit without that sensor.
 */
bool msafe_lose(msafe_state *state, int sensor);

/* Take up a grasp, as after a restart with an object in the hand. False if there is no such one. */
bool msafe_set_grasp(msafe_state *state, int grasp);

#ifdef __cplusplus
}
#endif
#endif
