// The general path's steps on whole matrices, with a vector's lanes running down the rows of one
// matrix where the fast path runs them across streams. Each entry gets the same operations in the
// same order as in factor.hpp, and so the same bits. The smoother's own steps have no twin there,
// but they too give the same bits on every instruction set.
//
// A `factor` is D and then packed U, and a `state` is a mean and then its factor.
#pragma once

#include <cstddef>

namespace streamkf {

// Memory that the next step will use, and that is likely to be far away. The longest loop of this
// step asks for it a little at a time, so that nothing waits.
struct Ahead {
  const double *next = nullptr, *stop = nullptr;
};

// The link rows of smoother/hooks.hpp, as B z + rest. There may be none.
struct LinkRows {
  int count;
  double* gain;  // B, by columns
  double* rest;  // a state
};

struct Dense {
  // factor += T source T'. `spans` is null, or as in Spec. `former` is the link rows' gain on the
  // source, or null if the link is new: each row is then one of the source's own coordinates.
  void (*transit)(int size, const double* transition, const int* spans, const double* source,
                  double* factor, const LinkRows& link, const double* former, Ahead ahead,
                  double* work);
  // Factor::observe but for the means. Gives `gain` and `link_gain`, and returns 1 / variance.
  double (*observe)(int size, double* factor, const double* f, double noise, double* gain,
                    const LinkRows& link, double* link_gain, double* work);
  // out = rest + B z, as states.
  void (*carry)(int size, const double* z, const LinkRows& link, double* out, Ahead ahead,
                double* work);
  // out = x + U z, as states, with the x and U of `outer`.
  void (*multiply)(int size, const double* outer, const double* z, double* out, double* work);
  // The first `rows` rows and columns of `scale` U D U'.
  void (*expand)(int size, const double* factor, double scale, int rows, double* cov, double* work);
  // The mean and variance of each row of the design times the state.
  void (*project)(int size, const double* state, int series, const double* design, double* means,
                  double* variances, double* work);
  // The same for one row h. It leaves U'h in f.
  void (*project_row)(int size, const double* state, const double* h, double* f, double* mean,
                      double* variance);
  // out += M v, where M is stored by columns.
  void (*add_product)(int rows, int columns, const double* matrix, const double* v, double* out);
};

// Enough `work`, where no matrix has more than these rows and columns.
constexpr std::size_t dense_work(std::size_t rows, std::size_t columns) {
  return 8 * (rows + 16) * (columns + 4);
}

}  // namespace streamkf
