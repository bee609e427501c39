// Reads EMG on analogue pins, and drives one servo per joint. Set your pins and units in wiring.h.
// Research software, not a medical device. It has never run on a real board: try it off the body.
//
// It needs a 32-bit board with a floating-point unit, and the Servo library (ESP32Servo on an
// ESP32). The serial port, at 115200 baud, says why the hand is still, and names the grasp.
#ifdef ARDUINO_ARCH_ESP32
#include <ESP32Servo.h>
#else
#include <Servo.h>
#endif
#include <math.h>

#ifdef __SOFTFP__
#warning "With no floating-point unit, this board is likely to fall behind and stop the hand."
#endif

#include "src/selftest/selftest.h"
#include "wiring.h"

// Samples are timed in 1/256 of a microsecond, so that any rate keeps its pace.
const uint32_t PERIOD = 256e6 / MSAFE_RATE_HZ + 0.5;
// Samples that are later than a control step are lost, rather than taken in a rush.
const uint32_t MOST_LATE = PERIOD * MSAFE_STEP_SAMPLES;

const char *const LABELS[] = MSAFE_SENSOR_LABELS;
const char *const GRASPS[] = MSAFE_GRASP_NAMES;
const char *const HEALTH[] = {"", "", "flat", "railed", "too strong", "too weak", "not finite"};

msafe_state state;
Servo servos[MSAFE_JOINTS];
uint32_t sampledAt;
bool passed, behind;
msafe_status said = MSAFE_WARMING_UP;
int saidGrasp = MSAFE_NONE;

uint32_t now() { return (uint32_t)micros() << 8; }

void drive(const msafe_command &command) {
  for (int joint = 0; joint < MSAFE_JOINTS; joint++) {
    const ServoWiring &servo = SERVOS[joint];
    const float pulse = servo.at0 + command.position[joint] * (servo.at1 - servo.at0);
    servos[joint].writeMicroseconds(lroundf(pulse));
  }
}

void report(const msafe_command &command) {
  if (command.grasp != saidGrasp) {
    saidGrasp = command.grasp;
    Serial.print("grasp: ");
    Serial.println(GRASPS[saidGrasp]);
  }
  if (command.status == said) return;
  said = command.status;
  if (said == MSAFE_ACTIVE) Serial.println("active");
  if (said == MSAFE_BAD_SIGNAL && behind) {
    Serial.println("stopped: the board fell behind the sample rate");
  } else if (said == MSAFE_BAD_SIGNAL && command.artefact != MSAFE_NO_ARTEFACT) {
    Serial.println("stopped: the electrodes pick up a stimulator or a phone");
  } else if (said == MSAFE_BAD_SIGNAL) {
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
      if (command.health[sensor] <= MSAFE_OK) continue;
      Serial.print("stopped: ");
      Serial.print(LABELS[sensor]);
      Serial.print(" is ");
      Serial.println(HEALTH[command.health[sensor]]);
    }
  }
  behind = false;
}

void setup() {
  Serial.begin(115200);
  passed = msafe_selftest(&state) == 0;
  if (!passed) return;
  setUpConverter();
  msafe_init(&state, NULL);
  // Before attach, so that a servo's first pulse is its rest position.
  drive(msafe_read(&state));
  for (int joint = 0; joint < MSAFE_JOINTS; joint++) servos[joint].attach(SERVOS[joint].pin);
  drive(msafe_read(&state));
  sampledAt = now();
}

void loop() {
  if (!passed) {
    Serial.println("stopped: the self-test failed");
    delay(1000);
    return;
  }
  const uint32_t waited = now() - sampledAt;
  if (waited < PERIOD) return;
  const bool lost = waited - PERIOD > MOST_LATE;
  sampledAt += lost ? waited : PERIOD;
  behind = behind || lost;

  float sample[MSAFE_SENSORS];
  for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
    sample[sensor] = lost ? NAN : toUnits(analogRead(EMG_PINS[sensor]));
  }
  if (!msafe_push(&state, sample, NULL)) return;
  const msafe_command command = msafe_read(&state);
  drive(command);
  report(command);
}
