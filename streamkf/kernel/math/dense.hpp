// The general path's cubic steps, with a vector's lanes running down the rows of one matrix where
// the fast path runs them across streams. Each entry gets the same operations in the same order as
// in factor.hpp, and so the same bits.
//
// A `factor` is D and then packed U. A `gain` is a link's B, by columns.
#pragma once

#include <cstddef>

namespace streamkf {

struct Dense {
  // factor += T source T'. With link rows, `former` is their gain on the source.
  void (*transit)(int size, const double* transition, const double* source, double* factor,
                  int link_rows, const double* former, double* gain, double* rest, double* work);
  // rest += B source B'
  void (*carry)(int size, const double* source, int link_rows, const double* gain, double* rest,
                double* work);
  // The U of `outer` times that of `inner`, into `factor`.
  void (*multiply)(int size, const double* outer, const double* inner, double* factor,
                   double* work);
  // The first `rows` rows and columns of `scale` U D U'.
  void (*expand)(int size, const double* factor, double scale, int rows, double* cov, double* work);
  // The mean and variance of each row of the design times the state, which is x and its factor.
  void (*project)(int size, const double* state, int series, const double* design, double* means,
                  double* variances, double* work);
};

// Enough `work`, where no matrix has more than these rows and columns.
constexpr std::size_t dense_work(std::size_t rows, std::size_t columns) {
  return 4 * (rows + 16) * (columns + 2);
}

}  // namespace streamkf
