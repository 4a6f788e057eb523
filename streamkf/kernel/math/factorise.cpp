// Covariance matrices into U D U' form. Every tolerance is relative to the matrix's own variances.
#include <algorithm>
#include <vector>

#include "kernel/smoother/hooks.hpp"

namespace streamkf::scalar {

constexpr double kFlaw = 1e-8;  // A correlation. A matrix is refused if half its digits are wrong.
constexpr double kRounding = 32 * 0x1p-52;  // For each variable: a double's epsilon, with a margin.

// Cholesky's method, taking first the variable that the earlier ones explain least, finds the rank.
// Its columns are then absorbed, which also works for a singular matrix in any order.
Flaw factorise(const double* cov, int size, const double* selection, int rows, double* factor) {
  std::vector<double> rest(size * size), scale(size), column(size), image(rows);
  for (int i = 0; i < size; ++i) {
    if (cov[i * size + i] < 0) return Flaw::kIndefinite;
    scale[i] = sqrt(cov[i * size + i]);
  }
  for (int i = 0; i < size; ++i) {
    for (int k = 0; k < size; ++k) {
      const double upper = cov[i * size + k], lower = cov[k * size + i];
      if (abs(upper - lower) > kFlaw * scale[i] * scale[k]) return Flaw::kAsymmetric;
      rest[i * size + k] = 0.5 * (upper + lower);
    }
  }
  std::fill_n(factor, factor_size(rows) - rows, 0.0);
  const Covariance<kGeneral> result{factor, rows, SmootherHooks{true}};
  const double rounding = kRounding * size;
  for (int rank = 0; rank < size; ++rank) {
    int pivot = -1;
    double share = rounding;
    for (int i = size - 1; i >= 0; --i) {
      const double own = cov[i * size + i], left = rest[i * size + i];
      if (left > share * own) pivot = i, share = left / own;
    }
    if (pivot < 0) break;
    const double weight = rest[pivot * size + pivot];
    for (int i = 0; i < size; ++i) {
      const double shared = rest[pivot * size + i];
      const bool cancelled = rank && abs(shared) < rounding * scale[i] * scale[pivot];
      column[i] = cancelled && i != pivot ? 0.0 : shared / weight;
    }
    for (int i = 0; i < size; ++i) {
      const double scaled = weight * column[i];
      for (int k = 0; scaled != 0 && k < size; ++k) rest[i * size + k] -= scaled * column[k];
    }
    for (int i = 0; i < size; ++i) rest[i * size + pivot] = rest[pivot * size + i] = 0;
    for (int i = 0; i < rows; ++i) {
      image[i] = selection ? 0.0 : column[i];
      for (int k = 0; selection && k < size; ++k) {
        image[i] = result.hooks.sum(image[i], selection[i * size + k] * column[k]);
      }
    }
    result.absorb(weight, image.data(), rows - 1);
  }
  for (int i = 0; i < size * size; ++i) {
    if (abs(rest[i]) > kFlaw * scale[i / size] * scale[i % size]) return Flaw::kIndefinite;
  }
  return Flaw::kNone;
}

}  // namespace streamkf::scalar
