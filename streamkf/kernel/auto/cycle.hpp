// A stream's daily cycle, for the members of the default model that take it away first.
//
// Harmonics are orthogonal over a day, so each follows the errors by itself and no covariance is
// needed. A stream without times, or without a cycle, leaves those members no better than the rest.
#pragma once

#include "kernel/step/clock.hpp"
#include "kernel/math/elementary.hpp"

namespace streamkf::STREAMKF_ISA {

class Cycle {
 public:
  explicit Cycle(Real* fields) : at_(fields) {}

  Real value() const { return value_; }
  Real rate() const { return rate_; }

  STREAMKF_INLINE void move_to(const Tick& tick) {
    const Mask timed = is_number(tick.time);
    days_ = where(timed, min(tick.seconds, 2.0 * tick.unit) / kDay, 0.0);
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
    const Real limit = where(usual > 0.0, 4.0 * usual, kInfinity);
    const Real clipped = min(max(error, -limit), limit);
    level += quick * error;
    const Real taught = where(share < 1.0, clipped, 0.0);
    usual += max(quick, 0.01) * where(learns, abs(taught) - usual, 0.0);
    const Real step = taught * min(3.0 * days_ / min(age + 1.0, kMemoryDays), 0.05);
    for (int k = 0; k < kCycleHarmonics; ++k) {
      cosine(k) += step * angles_[k].cos;
      sine(k) += step * angles_[k].sin;
    }
  }

 private:
  static constexpr double kMemoryDays = 7, kDay = 86400, kTurnRate = 0x1.921fb54442d18p2 / kDay;

  Real& cosine(int k) const { return at_[kCycleTerms + 2 * k]; }
  Real& sine(int k) const { return at_[kCycleTerms + 2 * k + 1]; }

  Real* at_;
  Real value_{}, rate_{}, days_{};
  Angle angles_[kCycleHarmonics];
};

}  // namespace streamkf::STREAMKF_ISA
