/* The controller on a computer:   cc -std=c99 -O2 *.c -lm -o controller
 *
 * It reads one comma-separated sample per line, and prints one line per control step: the first
 * joint's velocity and position, then the second's, and so on, and then the grasp if the model
 * has several. Leave this file out of firmware.
 */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "msafe.h"

enum { LONGEST_CELL = 400, BAD_INPUT = 2 };

static const char *const SENSORS[] = MSAFE_SENSOR_LABELS, *const JOINTS[] = MSAFE_JOINT_NAMES;
static const char *const GRASPS[] = MSAFE_GRASP_NAMES;
static const char *const ARTEFACT[] = {"none", "pulses", "buzz", "cocontraction"};
static const char *const STATUS[] = {"warming_up", "active", "bad_signal", "no_feedback"};
static const char *const HEALTH[] = {"unknown",    "ok",       "flat",      "railed",
                                     "too_strong", "too_weak", "not_finite"};

/* A name stays within its cell and its line. */
static void put_name(const char *name, FILE *file) {
    for (; *name; name++) fputc(iscntrl((unsigned char)*name) || *name == ',' ? '?' : *name, file);
}

static void list(const char *title, const char *const *names, int count) {
    fputs(title, stderr);
    for (int i = 0; i < count; i++) {
        fputs(i ? ", " : " ", stderr);
        put_name(names[i], stderr);
    }
    fputc('\n', stderr);
}

static int usage(void) {
    fprintf(stderr,
            "usage: controller [--feedback] [--status] [--signal] [--without LABEL] < samples\n"
            "  --feedback  each sample is followed by each joint's position, 0 to 1 or nan\n"
            "  --status    each command is followed by the status, and each sensor's health\n"
            "  --signal    and then by the artefact, and by familiar or unfamiliar\n"
            "  --without   carry on without the sensor of that label\n"
            "Samples come at %g Hz, with no header and no time column.\n",
            (double)MSAFE_RATE_HZ);
    list("sensors:", SENSORS, MSAFE_SENSORS);
    list("joints:", JOINTS, MSAFE_JOINTS);
    return BAD_INPUT;
}

/* Reads one line. Returns how many numbers it holds, or -1 if it holds anything else. */
static long read_line(float *values, int room) {
    for (long count = 0;; count++) {
        char cell[LONGEST_CELL + 1], *end;
        int length = 0, c;
        while ((c = getchar()) != EOF && c != ',' && c != '\n') {
            if (length == LONGEST_CELL) return -1;
            cell[length++] = (char)c;
        }
        while (length && isspace((unsigned char)cell[length - 1])) length--;
        if (!length) return c == ',' ? -1 : count;
        cell[length] = '\0';
        const float value = strtof(cell, &end);
        if (end != cell + length) return -1;
        if (count < room) values[count] = value;
        if (c != ',') return count + 1;
    }
}

static bool print(const msafe_command *command, bool status, bool signal) {
    for (int joint = 0; joint < MSAFE_JOINTS; joint++) {
        const double velocity = command->velocity[joint], position = command->position[joint];
        printf("%s%.9g,%.9g", joint ? "," : "", velocity, position);
    }
    if (command->grasp != MSAFE_NONE) {
        putchar(',');
        put_name(GRASPS[command->grasp], stdout);
    }
    if (status) {
        printf(",%s", STATUS[command->status]);
        for (int i = 0; i < MSAFE_SENSORS; i++) printf(",%s", HEALTH[command->health[i]]);
    }
    if (signal) {
        printf(",%s,%sfamiliar", ARTEFACT[command->artefact], command->unfamiliar ? "un" : "");
    }
    return putchar('\n') != EOF && fflush(stdout) != EOF;
}

static int sensor_of(const char *label) {
    int sensor = 0;
    while (sensor < MSAFE_SENSORS && strcmp(SENSORS[sensor], label)) sensor++;
    return sensor;
}

int main(int argc, char **argv) {
    bool feedback = false, status = false, signal = false, reports[MSAFE_JOINTS];
    int without = MSAFE_NONE;
    for (int i = 1; i < argc; i++) {
        if (!strcmp(argv[i], "--feedback")) feedback = true;
        else if (!strcmp(argv[i], "--status")) status = true;
        else if (!strcmp(argv[i], "--signal")) signal = true;
        else if (!strcmp(argv[i], "--without") && i + 1 < argc) without = sensor_of(argv[++i]);
        else return usage();
    }
    for (int joint = 0; joint < MSAFE_JOINTS; joint++) reports[joint] = feedback;
    msafe_state state;
    msafe_init(&state, reports);
    if (!msafe_lose(&state, without)) {
        fputs("the model has no such sensor, or cannot do without it\n", stderr);
        return usage();
    }

    const int wanted = MSAFE_SENSORS + (feedback ? MSAFE_JOINTS : 0);
    for (unsigned long line = 1; !feof(stdin) && !ferror(stdin); line++) {
        float values[MSAFE_SENSORS + MSAFE_JOINTS];
        const long count = read_line(values, wanted);
        if (!count) continue;
        if (count != wanted) {
            fprintf(stderr, "line %lu is not %d comma-separated numbers\n", line, wanted);
            return usage();
        }
        if (!msafe_push(&state, values, feedback ? values + MSAFE_SENSORS : NULL)) continue;
        const msafe_command command = msafe_read(&state);
        if (!print(&command, status, signal)) break;
    }
    if (!ferror(stdin) && !ferror(stdout)) return EXIT_SUCCESS;
    perror(ferror(stdin) ? "cannot read the samples" : "cannot write the commands");
    return EXIT_FAILURE;
}
