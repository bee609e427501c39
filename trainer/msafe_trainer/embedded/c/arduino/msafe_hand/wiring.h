// How your board is wired. Edit this file: a later export into the same folder keeps it.

#if MSAFE_LABELS_ID != $labels_id
#error "The model's sensors or joints have changed. Delete wiring.h, export again, and redo it."
#endif

#if defined(ARDUINO_ARCH_RP2040) && MSAFE_SENSORS > 4
#error "An RP2040 has only A0 to A3. Train with --max-sensors 4, or 3 for a Pico, which uses A3."
#endif

// A servo's pin, and its pulse in microseconds at positions 0 and 1. Swap those to reverse it.
struct ServoWiring {
  int pin, at0, at1;
};

#ifdef CONFIG_IDF_TARGET_ESP32
// On a classic ESP32.
const int EMG_PINS[MSAFE_SENSORS] = {
$esp32_emg_pins
};
const ServoWiring SERVOS[MSAFE_JOINTS] = {
$esp32_servos
};
#else
// On any other board.
const int EMG_PINS[MSAFE_SENSORS] = {
$emg_pins
};
const ServoWiring SERVOS[MSAFE_JOINTS] = {
$servos
};
#endif

// Set the converter as it was for the recording, as with analogReadResolution(12).
inline void setUpConverter() {}

// From the converter's counts to the units of the training recording. A model recorded from this
// board through `msafe acquire serial` needs no change. Otherwise, for microvolts at the skin:
//   UNITS_PER_COUNT = 1e6 * reference volts / 2^bits / the amplifier's gain
//   ZERO_COUNT = the count at zero volts
const float UNITS_PER_COUNT = 1.0f, ZERO_COUNT = 0.0f;

inline float toUnits(int count) { return (count - ZERO_COUNT) * UNITS_PER_COUNT; }
