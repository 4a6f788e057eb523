// A stream's last readings, and the size of its small moves.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernel/step/spec.hpp"
#include "kernel/step/stored.hpp"

namespace streamkf {

constexpr double kHourSeconds = 3600, kDaySeconds = 24 * kHourSeconds;
constexpr double kMonthSeconds = 30 * kDaySeconds;

// For state that is seldom touched, and is then needed all at once.
template <class State>
void prefetch(const State& state) {
  const char* bytes = reinterpret_cast<const char*>(&state);
  for (std::size_t i = 0; i < sizeof state; i += kLine * sizeof(double))
    __builtin_prefetch(bytes + i, 1);
}

struct Recent {
  static constexpr double kWobbleInSd = 0.7;  // for white noise
  static constexpr double kFarWobbles = 8;    // so noise alone is never far
  static constexpr double kPace = 1.0 / 32;   // the guard's, for its ties
  static constexpr double kClipWobbles = 3;   // so a switch hardly counts as noise

  double value = kUnknown;                     // the last reading, be it a code
  double real = kUnknown, earlier = kUnknown;  // the last two that were no codes
  double level = kUnknown;                     // the estimate that was last shown
  // The usual distance to the nearer of the last two readings, ties apart. A stream that reports
  // only its switches teaches the filter a huge noise, and this sees through that.
  double wobble = 0;
  STREAMKF_STORED(value, real, earlier, level, wobble)

  bool is_far(double move) const { return std::fabs(move) > kFarWobbles * wobble; }

  void take(double reading, double shown) {
    const double move =
        std::min(std::fabs(reading - earlier), std::fabs(reading - real));  // or NaN
    if (move > 0) {
      wobble += wobble ? kPace * (std::min(move, kClipWobbles * wobble) - wobble) : move;
    }
    earlier = real;
    value = real = reading;
    level = shown;
  }
};

}  // namespace streamkf
