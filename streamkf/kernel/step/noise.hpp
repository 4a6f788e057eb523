// The observation variance, learnt by the normal-gamma recursion.
//
// Filters keep their covariance in units of this variance. Their gains then don't depend on it,
// which is why no model needs the data's scale.
#pragma once

#include "kernel/math/lanes.hpp"

namespace streamkf::STREAMKF_ISA {

// A reading as predicted: Student t with this centre, scale and degrees of freedom.
struct Prediction {
  Real mean, scale, dof;
};

// The signal after a reading.
struct Signal {
  Real mean, variance, rate, noise_variance;
};

struct Noise {
  Real* data;

  Real& variance() const { return data[kNoiseVariance]; }
  Real& dof() const { return data[kNoiseDof]; }
  Mask known() const { return dof() > 0.0; }

  // `surprise` is the squared error over its variance in units of the noise:
  //   s = (n s + surprise) / (n + 1);  n = discount (n + 1)
  // n stays at least 1, where the t quantile is finite and fitted.
  STREAMKF_INLINE void learn(Real surprise, double discount, Mask mask) const {
    const Real count = dof() + 1.0;
    variance() = where(mask, (dof() * variance() + surprise) / count, variance());
    dof() = where(mask, max(discount * count, 1.0), dof());
  }
};

// What `reopen` multiplies a forecast's variance by: enough that the next reading is taken whole.
constexpr double kReopened = 0x1p40;

}  // namespace streamkf::STREAMKF_ISA
