// A robust filter's guard. It holds back a wild reading, follows a lasting step, and knows that a
// sensor which repeats itself is rounding, not exact.
#pragma once

#include "kernel/math/elementary.hpp"
#include "kernel/step/noise.hpp"

namespace streamkf::STREAMKF_ISA {

// The guard's decision on one reading.
struct Screening {
  Mask hold;    // an outlier: the state doesn't take it
  Mask reopen;  // the signal has really moved
  Mask widen;   // outliers keep coming, so the noise must be larger than was thought
  Real limit;   // in forecast scales
};

class Guard {
  // The limit, in forecast scales, is this times the squared t quantile: 194 at one degree of
  // freedom, and 4.6 once the noise is known, which 4 normal readings in a million exceed.
  static constexpr double kLimitFactor = 1.2;
  static constexpr double kTroubleReadings = 20;  // Outliers that recur within it widen the noise.
  // Three shares of the value. The last two stand in for a resolution until the stream has moved.
  static constexpr double kRounding = 1e-12;  // A smaller move is taken for floating-point error.
  static constexpr double kAssumedResolution = 1e-3;  // Three digits, for the noise's floor.
  static constexpr double kAssumedCount = 0.15;     // A count of 7 or more may move by 1 and pass.
  static constexpr double kResolutionGrowth = 1.1;  // At each move, so an odd value wears off.
  static constexpr double kTieRate = 1.0 / 32;      // A memory of 32 readings.
  static constexpr double kFirstTieRate = 0.5;  // Before any move, so a constant soon has a floor.
  static constexpr double kRoundednessPerTie = 10;  // One tie in 10 readings is wholly rounded.
  // A start is bad after so many moves in a row that are so many times below the forecast scale,
  // as one move in 44 of normal noise is. A tie counts as a move of kTieMove times the value.
  static constexpr double kSteadyReadings = 5, kSteadyRatio = 25, kTieMove = 2e-3;

 public:
  explicit Guard(Real* fields) : at_(fields) {}

  // Rounding to a step r has variance r^2 / 12, which repeated values hide from the filter.
  Real noise_floor() const {
    const Real assumed = kAssumedResolution * max(abs(at_[kPrevious]), 0.0);
    const Real step = where(has_moved(), at_[kResolution], assumed);
    return step * step * (1.0 / 12) * roundedness();
  }

  // Averaging removes a rounding error only as far as the readings differ.
  Real signal_floor() const { return noise_floor() * at_[kTies]; }

  // Until a stream moves, nothing says how large one count is.
  Real quantisation_step() const {
    const Real assumed = kAssumedCount * abs(at_[kPrevious]);
    return where(has_moved(), at_[kResolution] * roundedness(), assumed);
  }

  STREAMKF_INLINE Screening screen(Real value, const Prediction& prediction, Mask present) {
    const Real quantile = t_quantile(max(prediction.dof, 1.0));
    const Real limit = kLimitFactor * quantile * quantile;
    const Real error = value - prediction.mean, side = where(error > 0.0, 1.0, -1.0);
    const Real rounding = kRounding * abs(value);
    const Mask wild =
        present & (abs(error) > limit * prediction.scale + quantisation_step() + rounding);

    const Real before = at_[kRun];
    const Mask continues = wild & (before * side > 0.0);
    const Real run = where(continues, before + side, where(wild, side, 0.0));
    const Mask reopen = abs(run) >= kLastingRun;
    const Mask ended = (before != 0.0) & !continues;
    const Real trouble = where(ended, kTroubleReadings, max(at_[kTrouble] - 1.0, 0.0));

    at_[kRun] = where(present, where(reopen, 0.0, run), before);
    at_[kTrouble] = where(present, where(reopen, kTroubleReadings, trouble), at_[kTrouble]);
    const Mask hold = wild & !reopen;
    return {hold, reopen, Mask(hold & (trouble > 0.0)), limit};
  }

  // Junk among the first readings leaves a noise that the next ones come nowhere near.
  STREAMKF_INLINE Mask has_bad_start(Real value, const Prediction& prediction, Mask watched) {
    const Real move = abs(value - at_[kPrevious]);
    const Mask steady =
        kSteadyRatio * where(move > 0.0, move, kTieMove * abs(value)) < prediction.scale;
    at_[kSteady] = where(watched, where(steady, at_[kSteady] + 1.0, 0.0), at_[kSteady]);
    return watched & (at_[kSteady] >= kSteadyReadings);
  }

  // A step or a glitch says nothing of the resolution, unless glitches are all there is.
  STREAMKF_INLINE void note(Real value, Mask seen, const Screening& screening) {
    const Mask present =
        (seen & !screening.hold & !screening.reopen) | (screening.widen & !has_moved());
    const Real move = abs(value - at_[kPrevious]);
    const Mask moved = present & (move > kRounding * abs(value));
    const Real ties = at_[kTies];
    const Real rate = where(has_moved() | moved, kTieRate, kFirstTieRate);
    at_[kTies] = where(present & is_number(move), ties + rate * (count_if(!moved) - ties), ties);
    const Real smallest = where(has_moved(), min(move, kResolutionGrowth * at_[kResolution]), move);
    at_[kResolution] = where(moved, smallest, at_[kResolution]);
    at_[kPrevious] = where(present | screening.reopen, value, at_[kPrevious]);
  }

 private:
  Mask has_moved() const { return at_[kResolution] > 0.0; }

  // A smooth ramp also moves by even steps, but only a rounded stream repeats itself.
  Real roundedness() const { return min(kRoundednessPerTie * at_[kTies], 1.0); }

  Real* at_;
};

}  // namespace streamkf::STREAMKF_ISA
