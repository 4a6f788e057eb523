// The kernel's part in a filter whose model is Python: the clock, and the square-root algebra.
#pragma once

#include "kernel/step/spec.hpp"

namespace streamkf::scalar {

// The clock's answer for one reading.
struct Elapsed {
  Status status;  // kOk, kLate or kDuplicate
  double seconds, steps, interval;
};

// Moves a clock on to a reading, or if `peek` only looks `time` ahead.
Elapsed elapse(double* clock, double time, bool arrived, double value, bool peek);

// A random vector less its mean, as a sum of `count` rows, each times its own standard normal.
struct Terms {
  const double* rows;
  int count;
};

// The upper triangular `root` (states, states) whose rows sum to the same covariance as both do.
void compress(int states, Terms first, Terms second, double* root);

// Conditions a state on readings. The first rows of `signal` go with the rows of `root`, and any
// further ones are doubt of the signal alone. `errors` is NaN for a reading that is missing.
// Returns the log-likelihood.
double condition(int states, int series, double* mean, double* root, Terms signal, Terms noise,
                 const double* expected, const double* errors, double* outputs);

}  // namespace streamkf::scalar
