// What a robust filter adds to the textbook: it holds back a wild reading, follows a lasting step,
// and knows that a sensor which repeats itself is rounding, not exact.
#pragma once

#include "kernel/math/elementary.hpp"
#include "kernel/step/noise.hpp"

namespace streamkf::STREAMKF_ISA {

struct Screening {
  Mask hold;    // an outlier: the state doesn't take it
  Mask reopen;  // the signal has really moved
  Mask widen;   // outliers keep coming, so the noise must be larger than was thought
  Real limit;   // in forecast scales
};

class Guard {
 public:
  explicit Guard(Real* fields) : at_(fields) {}

  // Rounding to a step r has variance r^2 / 12, which repeated values hide from the filter. A
  // stream that has never moved is taken to be good to three digits.
  Real noise_floor() const {
    const Real step = where(has_moved(), at_[kResolution], 1e-3 * max(abs(at_[kPrevious]), 0.0));
    return step * step * (1.0 / 12) * roundedness();
  }

  // Averaging removes a rounding error only as far as the readings differ.
  Real signal_floor() const { return noise_floor() * at_[kTies]; }

  // Until a stream moves, nothing says how large one count is.
  Real quantisation_step() const {
    return where(has_moved(), at_[kResolution] * roundedness(), 0.15 * abs(at_[kPrevious]));
  }

  // The limit is 4.6 scales when the noise is well known, and far wider while it is not.
  STREAMKF_INLINE Screening screen(Real value, const Prediction& prediction, Mask present) {
    const Real quantile = t_quantile(max(prediction.dof, 1.0)), limit = 1.2 * quantile * quantile;
    const Real error = value - prediction.mean, side = where(error > 0.0, 1.0, -1.0);
    const Real rounding = 1e-12 * abs(value);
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
    const Mask steady = 25.0 * where(move > 0.0, move, 2e-3 * abs(value)) < prediction.scale;
    at_[kSteady] = where(watched, where(steady, at_[kSteady] + 1.0, 0.0), at_[kSteady]);
    return watched & (at_[kSteady] >= 5.0);
  }

  // The resolution may grow a little at each move, so one odd value doesn't set it for good.
  // A step or a glitch says nothing of it, unless glitches keep coming and are all there is.
  STREAMKF_INLINE void note(Real value, Mask seen, const Screening& screening) {
    const Mask present =
        (seen & !screening.hold & !screening.reopen) | (screening.widen & !has_moved());
    const Real move = abs(value - at_[kPrevious]);
    const Mask moved = present & (move > 1e-12 * abs(value));
    const Real ties = at_[kTies];
    const Real rate = where(has_moved() | moved, 1.0 / 32, 0.5);
    at_[kTies] = where(present & is_number(move), ties + rate * (count_if(!moved) - ties), ties);
    const Real smallest = where(has_moved(), min(move, 1.1 * at_[kResolution]), move);
    at_[kResolution] = where(moved, smallest, at_[kResolution]);
    at_[kPrevious] = where(present | screening.reopen, value, at_[kPrevious]);
  }

 private:
  static constexpr double kTroubleReadings = 20;

  Mask has_moved() const { return at_[kResolution] > 0.0; }

  // A smooth ramp also moves by even steps, but only a rounded stream repeats itself.
  Real roundedness() const { return min(10.0 * at_[kTies], 1.0); }

  Real* at_;
};

}  // namespace streamkf::STREAMKF_ISA
