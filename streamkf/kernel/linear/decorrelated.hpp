// Correlated series, turned into independent ones that a filter can take one at a time.
#pragma once

#include <vector>

#include "kernel/smoother/hooks.hpp"

namespace streamkf::scalar {

// The readings of a vector that are present, made independent of one another.
struct Decorrelated {
  std::vector<char> present;
  std::vector<double> factor, design;
  bool valid = false;
};

// With H = L D L', the readings L^-1 y have the design L^-1 Z and independent noises D. A missing
// element's column of L is absorbed into the others, which leaves the factor of the rest.
inline void decorrelate(const Spec& spec, std::size_t step, double* y, Decorrelated& made) {
  const int series = spec.series, states = spec.states, top = series - 1;
  made.present.resize(series);
  for (int k = 0; k < series; ++k) {
    made.valid &= made.present[k] == is_number(y[k]);
    made.present[k] = is_number(y[k]);
  }
  const SmootherHooks careful{true};
  if (!made.valid || spec.length) {
    const double *factor = spec.obs_factor.at(step), *design = spec.design.at(step);
    made.factor.assign(factor, factor + factor_size(series) - series);
    made.design.assign(design, design + series * states);
    const Covariance<kGeneral> noise{made.factor.data(), series, careful};
    for (int j = 0; j < series; ++j) {
      if (made.present[top - j]) continue;
      for (int k = j + 1; k < series; ++k) noise.u(j, k) = 0;
      if (j) noise.absorb(noise.d(j), &noise.u(0, j), j - 1);
    }
    for (int k = 0; k < series; ++k) {
      for (int later = k + 1; made.present[k] && later < series; ++later) {
        const double share = noise.u(top - later, top - k);
        for (int j = 0; share != 0 && j < states; ++j) {
          double& entry = made.design[later * states + j];
          entry = careful.sum(entry, -share * made.design[k * states + j]);
        }
      }
    }
    made.valid = true;
  }
  const Covariance<0> noise{made.factor.data(), series};
  for (int k = 0; k < series; ++k) {
    if (!made.present[k]) continue;
    for (int later = k + 1; later < series; ++later) {
      y[later] -= noise.u(top - later, top - k) * y[k];
    }
  }
}

}  // namespace streamkf::scalar
