// The Givens rotations of dense.cpp, which take many columns into a factor.
#pragma once

#include "kernel/math/factor.hpp"
#include "kernel/math/panels.hpp"

namespace streamkf::STREAMKF_ISA {

// One Givens rotation of Covariance::absorb, and the column that it takes in.
struct Rotation {
  double keep, take, pivot;
  double* column;

  // Turns so many vectors of the factor's own column against the other's rows from `i` on.
  template <int Vectors>
  STREAMKF_INLINE void turn(Real* own, int i) const {
    for (int v = 0; v < Vectors; ++v) {
      Real& a = reinterpret_cast<Real*>(column + i)[v];
      const Real old = own[v];
      own[v] = keep * old + take * a;
      a -= pivot * old;
    }
  }
};

// The rotations that take one row of pivots into one column of a factor.
struct RowOfRotations {
  const Rotation *begin, *end;

  // Turns rows `first` up to `stop` of `own` against the same rows of the columns, which are
  // counted from `top`.
  STREAMKF_INLINE void turn(double* own, int first, int stop, int top) const {
    in_strips(first, stop, [&](int i, auto strip) STREAMKF_LAMBDA {
      strip.load(own + i, stop - i);
      for (const Rotation* next = begin; next != end; ++next) {
        Rotation(*next).turn<decltype(strip)::kVectors>(strip.at, top + i);
      }
      strip.store(own + i, stop - i);
    });
  }

  // Turns the j rows of `own`, and those of `gain` from `first` on, in one pass. The gain must be
  // zero. Its rows in the `columns` are counted from `top`, and are zero below the diagonal, so
  // each vector of them joins in only when the rotations have come that far.
  STREAMKF_INLINE void turn_with_triangle(double* own, int j, double* gain, int first,
                                          Matrix columns, int top, int size) const {
    Real gains[kStripVectors] = {};
    with_strip(j, [&](auto strip) STREAMKF_LAMBDA {
      strip.load(own, j);
      const Rotation* next = begin;
      const auto turn_up_to = [&](int stop, auto reached) STREAMKF_LAMBDA {
        for (; next != end && next->column < columns.column(least(stop, size)); ++next) {
          const Rotation rotation = *next;
          rotation.turn<decltype(strip)::kVectors>(strip.at, 0);
          rotation.turn<decltype(reached)::kVectors>(gains, top + first);
        }
      };
      turn_up_to(first + kLanes, Strip<1>{});
      turn_up_to(first + 2 * kLanes, Strip<2>{});
      turn_up_to(first + 3 * kLanes, Strip<3>{});
      turn_up_to(size, Strip<kStripVectors>{});
      strip.store(own, j);
    });
#pragma GCC unroll 4
    for (int v = 0; v < kStripVectors; ++v, first += kLanes) {
      if (first < size) store_first(gains[v], gain + first, size - first);
    }
    turn(own, kStripVectors * kLanes, j, 0);
    turn(gain, first, size, top);
  }
};

// Columns on their way into a factor: Covariance::absorb for many, a row of pivots at a time.
// Their divisions then don't wait for one another. The columns and their weights are used up.
class Absorbed {
 public:
  STREAMKF_INLINE Absorbed(Matrix given_columns, int count, const double* given_weights,
                           double*& work)
      : columns(given_columns), weights(work), count_(count) {
    for (int c = 0; c < count; ++c) weights[c] = given_weights[c];
    rotations_ = reinterpret_cast<Rotation*>(work + count);
    work = reinterpret_cast<double*>(rotations_ + count);
  }

  // Takes one row of the columns from `first` on into one entry of a factor's D. What the rotations
  // leave in that row and those below it means nothing.
  STREAMKF_INLINE RowOfRotations take_pivots(int row, int first, double& variance) const {
    double total = variance, *column = columns.column(first);
    Rotation* next = rotations_;
    for (std::ptrdiff_t c = first; c < count_; ++c, column += columns.stride) {
      const double pivot = column[row], weight = weights[c], scaled = weight * pivot;
      const double added = scaled * pivot, before = total;
      if (__builtin_expect(added > kSmallestVariance, true)) {
        const double inverse = 1.0 / (total += added), keep = before * inverse;
        *next++ = {keep, scaled * inverse, pivot, column};
        weights[c] = weight * keep;
      } else if (pivot != 0 && weight > 0) {
        total += added;
        *next++ = {1, 0, pivot, column};
      }
    }
    variance = total;
    return {rotations_, next};
  }

  // Takes the rows from `top` on into a factor.
  __attribute__((noinline)) void take_all(int top, double* factor, int size,
                                          Ahead ahead = {}) const {
    for (int j = size - 1; j >= 0; --j) {
      prefetch_part(ahead, j + 1);
      take_pivots(top + j, 0, factor[j]).turn(upper_column(factor, size, j), 0, j, top);
    }
  }

  const Matrix columns;
  double* const weights;

 private:
  const int count_;
  Rotation* rotations_;
};

}  // namespace streamkf::STREAMKF_ISA
