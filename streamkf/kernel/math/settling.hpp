// When a covariance has settled, so that later steps may leave it as it is.
//
// Rounding keeps a large factor trembling for ever, so no step need repeat the last one exactly.
// Nor is a small step a small distance: where each step closes a share s of the distance, what is
// left is the step over s. So the pace is measured. The steps are counted while they fall from
// kStirred to kStill, and then a third as many again must be still. At that pace a step on paper
// has by then fallen below half of the last digit, where the recursion would stall by itself.
//
// Each entry is judged beside its own variances, so no state's units matter.
#pragma once

#include "kernel/math/factor.hpp"

namespace streamkf::STREAMKF_ISA {

constexpr double kStirred = 0x1p-20;  // A larger relative step, as after a gap, is not counted.
constexpr double kStill = 0x1p-46;    // 64 times the last digit, which a step's rounding is within.
constexpr double kStillWorth = 3;     // The 26 bits between those two, over 3, are 9 bits more.

// Whether no entry of U adds a share of more than kStill to a standard deviation.
inline Mask is_upper_still(Covariance<0> before, Covariance<0> after, Mask still) {
  for (int j = 1; j < before.size() && any(still); ++j) {
    for (int i = 0; i < j; ++i) {
      const Real u = before.u(i, j), step = (after.u(i, j) - u) * (1 / kStill);
      still &= step * step * before.d(j) <= before.d(i) + u * u * before.d(j);
    }
  }
  return still;
}

// Whether the step from `before` to `after` is only rounding. `wait` is the count, which the caller
// keeps from step to step, and starts at zero.
inline Mask has_settled(Covariance<0> before, Covariance<0> after, Real& wait) {
  Mask calm = splat_mask(true), still = calm;
  for (int j = 0; j < before.size() && any(calm); ++j) {
    const Real step = abs(after.d(j) - before.d(j));
    calm &= step <= kStirred * before.d(j);
    still &= step <= kStill * before.d(j);
  }
  still = is_upper_still(before, after, still);
  wait = where(still, max(wait - kStillWorth, 0.0), wait + count_if(calm));
  return still & (wait == 0.0);
}

}  // namespace streamkf::STREAMKF_ISA
