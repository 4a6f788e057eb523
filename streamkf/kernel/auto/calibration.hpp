// The default model's check of its own forecasts against what came. It changes no estimate.
#pragma once

#include "kernel/math/lanes.hpp"

namespace streamkf::STREAMKF_ISA {

class ForecastCalibration {
  static constexpr double kMissShare = 0.05;  // Of readings, outside a 95% interval.
  static constexpr double kPace = 0.02;       // A miss adds about 2%. More is quicker, and shakes.
  static constexpr double kLeastStretch = 0.5, kMostStretch = 8;  // Bounds on an odd spell's harm.
  static constexpr double kKept = 1 - 1.0 / 200;  // Of the advantage: a memory of 200 readings.
  static constexpr double kKeptAfterOutlier = 1 - 1.0 / 10;  // Of 10, since outliers are few.

 public:
  explicit ForecastCalibration(Real* fields) : at_(fields) {}

  // Real errors are seldom Student's t, so the interval is stretched until it misses one in twenty.
  Real stretch() const { return at_[kStretch]; }

  // On a stream that moves in steps, an outlier is the new value more often than a glitch. So the
  // last value is the forecast wherever that has lately done better than the model's.
  Real forecast(Real expected) const {
    const Real gain =
        where(at_[kWasHeld] > 0.0, at_[kAdvantageAfterOutlier], at_[kLastValueAdvantage]);
    return where((gain > 0.0) & is_number(expected), at_[kLastValue], expected);
  }

  STREAMKF_INLINE void note(Real value, Real expected, Real lower, Real upper, Mask seen,
                            Mask taken, Mask young) {
    const Mask judged = seen & is_number(lower) & !young, after_outlier = at_[kWasHeld] > 0.0;
    const Mask missed = (value < lower) | (value > upper);
    const Real factor = where(missed, 1 + (1 - kMissShare) * kPace, 1 / (1 + kMissShare * kPace));
    at_[kStretch] =
        where(judged, min(max(stretch() * factor, kLeastStretch), kMostStretch), stretch());

    const Real saved = abs(value - expected) - abs(value - at_[kLastValue]);
    Real &usually = at_[kLastValueAdvantage], &then = at_[kAdvantageAfterOutlier];
    usually = where(judged & !after_outlier, kKept * usually + saved, usually);
    then = where(judged & after_outlier, kKeptAfterOutlier * then + saved, then);
    at_[kLastValue] = where(seen, value, at_[kLastValue]);
    at_[kWasHeld] = where(seen, count_if(!taken), at_[kWasHeld]);
  }

 private:
  Real* at_;
};

}  // namespace streamkf::STREAMKF_ISA
