// What every monitor is given, and what it answers. A monitor is one stream's struct of plain
// doubles, with a stored layout and this method:
//
//   Finding observe(const Sample&, const MonitorSettings&);
//
// It only says what it finds. monitor/incidents.py decides what that does to the stream's alerts.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "kernel/step/spec.hpp"
#include "kernel/step/stored.hpp"

namespace streamkf {

// The Bayes monitor's judgement of a reading, from the weakest to the strongest.
enum class BayesSignal { kNone, kTendency, kOutlier, kChange, kOutliers };

// Where the estimate is expected to go within a limit's `ahead`, and when it will pass that limit.
struct Heading {
  double lowest, highest, seconds;
  STREAMKF_STORED(lowest, highest, seconds)
};

class Site;

// A stream's place among those that may be its peers, if it has one. See peers.hpp.
struct Seat {
  Site* site = nullptr;
  int number = 0;
};

// A reading, and what its filter made of it.
struct Sample {
  Status status;
  double value, time;
  double expected, scale;  // the forecast of the reading
  double mean, sd, rate;   // the estimate after it
  double quantisation_step, interval;
  double score, pull;  // of a model that is not linear and Gaussian; see kScore
  BayesSignal signal;
  Code code;
  Heading heading;
  // What the default model knows of the stream. Any other model has no profile.
  Nature nature;
  bool has_profile;
  double daily, turn;
  Seat seat;
  bool arrived;       // Its time is only that of its arrival.
  bool may_switch;    // The settings allow the guess that it switches on and off.
  double offset = 0;  // what the records have above these levels, such as what inputs explain

  bool has_value() const { return status <= kOutlier && code == Code::kNone; }
  bool is_refused() const { return status > kMissing; }  // It left the stream as it was.
};

// What the user's settings ask of a stream's monitors.
struct MonitorSettings {
  double warmup_readings, seconds_between_false_alarms;
  double low, high, ahead_seconds;
  double lasting_seconds;  // for which a limit must be passed
  double silence_seconds;  // NaN follows the stream's rhythm

  // The chance of a false alarm that one reading may have. Beyond these bounds, the tails of real
  // errors have little to do with the normal's.
  double false_alarm_probability(double interval) const {
    return std::clamp((interval > 0 ? interval : 1) / seconds_between_false_alarms, 1e-15, 0.02);
  }
};

// What a monitor has found, with the figures that apply. A spread is two standard deviations.
struct Finding {
  const char* name = nullptr;   // a row of the table in monitor/kinds.py, or null for nothing
  double level = kUnknown;      // where the stream is
  double reference = kUnknown;  // what that is set against: where it was, or its limit
  double usual_spread = kUnknown, spread = kUnknown;
  double value = kUnknown, readings = kUnknown;  // a reading that repeats, and how many times
  double seconds = kUnknown;                     // for how long it has lasted, or until it comes
  double usual_seconds = kUnknown;
  double usual_low = kUnknown, usual_high = kUnknown;  // of its readings
  double rise = kUnknown;   // from the reference to the level, the short way round for an angle
  bool is_gain = false;     // The levels are of what a counter gains in an hour.
  bool is_another = false;  // It is a new incident, which takes the place of the open one.
  std::array<int, 3> peers = {-1, -1, -1};  // their seats
};

// The step with which an incident began, by which to tell how it has ended.
struct Move {
  double from = kUnknown, to = kUnknown;
  STREAMKF_STORED(from, to)

  bool is_undone(double level) const { return std::fabs(level - from) < std::fabs(level - to); }
  const char* ending(double level) const { return is_undone(level) ? "recovered" : "settled"; }
};

// The count of calm readings since a monitor last found trouble.
struct Recovery {
  double troubled = 0, calm = 0;
  STREAMKF_STORED(troubled, calm)

  void restart() { *this = {1, 0}; }
  // Counts a calm reading. Returns whether the trouble ends with it.
  bool ends_after(double calm_readings) {
    if (!troubled || ++calm < calm_readings) return false;
    *this = {};
    return true;
  }
};

}  // namespace streamkf
