// A stream's daily cycle, for the members of the default model that take it away first.
//
// Harmonics are orthogonal over a day, so each follows the errors by itself and no covariance is
// needed. A stream without times, or without a cycle, leaves those members no better than the rest.
#pragma once

#include "kernel/step/clock.hpp"
#include "kernel/math/elementary.hpp"

namespace streamkf::STREAMKF_ISA {

class Cycle {
  static constexpr double kDay = 86400, kTurnRate = 2 * kPi / kDay;  // Seconds; radians a second.
  static constexpr double kMemoryDays = 7;     // A whole week, so a weekend doesn't undo the cycle.
  static constexpr double kMostIntervals = 2;  // That a reading stands for, even after a gap.
  static constexpr double kClip = 4;           // Usual errors, so that a spike teaches little.
  static constexpr double kLeastErrorRate = 0.01;  // The usual error is of 100 readings at most.
  static constexpr double kGain = 3;  // 2 would be a plain average, since cos^2 averages a half.
  static constexpr double kMostGain = 0.05;  // Six harmonics then take 0.3 of one error at most.

 public:
  explicit Cycle(Real* fields) : at_(fields) {}

  Real value() const { return value_; }
  Real rate() const { return rate_; }

  STREAMKF_INLINE void move_to(const Tick& tick) {
    const Mask timed = is_number(tick.time);
    days_ = where(timed, min(tick.seconds, kMostIntervals * tick.unit) / kDay, 0.0);
    const Angle first = angle_of(where(timed, tick.time, 0.0) / kDay);
    Angle harmonic = first;
    value_ = rate_ = Real{};
    for (int k = 0; k < kCycleHarmonics; ++k, harmonic = harmonic + first) {
      angles_[k] = harmonic;
      value_ += cosine(k) * harmonic.cos + sine(k) * harmonic.sin;
      rate_ += (sine(k) * harmonic.cos - cosine(k) * harmonic.sin) * (kTurnRate * (k + 1));
    }
  }

  // This reading's members have seen `value()` already, so it stays as it is.
  STREAMKF_INLINE void observe(Real value, Mask take) {
    const Mask learns = take & (days_ > 0.0);
    Real &age = at_[kCycleAge], &level = at_[kCycleLevel], &usual = at_[kCycleError];
    age = where(learns, age + days_, age);
    const Real error = where(learns, value - level - value_, 0.0);
    const Real share = where(learns, days_ / min(age, 1.0), 0.0), quick = min(share, 1.0);
    const Real limit = where(usual > 0.0, kClip * usual, kInfinity);
    const Real clipped = min(max(error, -limit), limit);
    level += quick * error;
    const Real taught = where(share < 1.0, clipped, 0.0);
    usual += max(quick, kLeastErrorRate) * where(learns, abs(taught) - usual, 0.0);
    const Real step = taught * min(kGain * days_ / min(age + 1.0, kMemoryDays), kMostGain);
    for (int k = 0; k < kCycleHarmonics; ++k) {
      cosine(k) += step * angles_[k].cos;
      sine(k) += step * angles_[k].sin;
    }
  }

 private:
  Real& cosine(int k) const { return at_[kCycleTerms + 2 * k]; }
  Real& sine(int k) const { return at_[kCycleTerms + 2 * k + 1]; }

  Real* at_;
  Real value_{}, rate_{}, days_{};
  Angle angles_[kCycleHarmonics];
};

}  // namespace streamkf::STREAMKF_ISA
