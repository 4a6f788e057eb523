// The default model's check of its own forecasts against what came. It changes no estimate.
#pragma once

#include "kernel/math/lanes.hpp"

namespace streamkf::STREAMKF_ISA {

class ForecastCalibration {
 public:
  explicit ForecastCalibration(Real* fields) : at_(fields) {}

  // Real errors are seldom Student's t, so the interval is stretched until it misses one in twenty.
  Real stretch() const { return at_[kStretch]; }

  // On a stream that moves in steps, an outlier is the new value more often than a glitch. So the
  // last value is the forecast wherever that has lately done better than the model's.
  Real forecast(Real expected) const {
    const Real gain =
        where(at_[kWasHeld] > 0.0, at_[kLastValueAdvantage + 1], at_[kLastValueAdvantage]);
    return where((gain > 0.0) & is_number(expected), at_[kLastValue], expected);
  }

  STREAMKF_INLINE void note(Real value, Real expected, Real lower, Real upper, Mask seen,
                            Mask taken, Mask young) {
    const Mask judged = seen & is_number(lower) & !young, after_outlier = at_[kWasHeld] > 0.0;
    const Mask missed = (value < lower) | (value > upper);
    const Real factor = where(missed, 1 + 0.95 * kPace, 1 / (1 + 0.05 * kPace));
    at_[kStretch] = where(judged, min(max(stretch() * factor, 0.5), 8.0), stretch());

    const Real saved = abs(value - expected) - abs(value - at_[kLastValue]);
    Real &usually = at_[kLastValueAdvantage], &then = at_[kLastValueAdvantage + 1];
    usually = where(judged & !after_outlier, 0.995 * usually + saved, usually);
    then = where(judged & after_outlier, 0.9 * then + saved, then);
    at_[kLastValue] = where(seen, value, at_[kLastValue]);
    at_[kWasHeld] = where(seen, count_if(!taken), at_[kWasHeld]);
  }

 private:
  static constexpr double kPace = 0.02;

  Real* at_;
};

}  // namespace streamkf::STREAMKF_ISA
