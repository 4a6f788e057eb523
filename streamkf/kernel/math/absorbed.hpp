// The Givens rotations of dense.cpp, which take many columns into a factor.
#pragma once

#include "kernel/math/factor.hpp"
#include "kernel/math/panels.hpp"

namespace streamkf::STREAMKF_ISA {

// One Givens rotation of Covariance::absorb, and the column that it takes in.
struct Rotation {
  double keep, take, pivot;
  double* column;

  // Turns a strip of the factor's own column against the other's rows from `i` on.
  template <int Vectors>
  STREAMKF_INLINE void turn(Strip<Vectors>& own, int i) const {
    for (int v = 0; v < Vectors; ++v) {
      Real& a = reinterpret_cast<Real*>(column + i)[v];
      const Real old = own.at[v];
      own.at[v] = keep * old + take * a;
      a -= pivot * old;
    }
  }
};

// Asks for the next of `parts` parts of the memory.
STREAMKF_INLINE void prefetch_part(Ahead& ahead, int parts) {
  const double* const stop = ahead.next + unsigned(ahead.stop - ahead.next) / parts;
  for (; ahead.next < stop; ahead.next += kLine) __builtin_prefetch(ahead.next);
  if (ahead.next > ahead.stop) ahead.next = ahead.stop;
}

// Columns on their way into a factor: Covariance::absorb for many, a row of pivots at a time.
// Their divisions then don't wait for one another. The columns and their weights are used up.
class Absorbed {
 public:
  STREAMKF_INLINE Absorbed(double*& work, int rows, int count, const double* given_weights)
      : columns(work, rows, count), weights(work), count_(count) {
    for (int c = 0; c < count; ++c) weights[c] = given_weights[c];
    rotations_ = stop_ = reinterpret_cast<Rotation*>(work + count);
    work = reinterpret_cast<double*>(rotations_ + count);
  }

  // Takes row j of the columns from `first` on into column j of the factor. The factor's rows are
  // the columns' rows from `top` on. What that leaves in their rows from j on means nothing.
  template <bool kRemembers>
  STREAMKF_INLINE void take_row(int j, int first, int top, double* factor, int size) {
    double* const own = upper_column(factor, size, j);
    with_strip(j, [&](auto strip) STREAMKF_LAMBDA {
      strip.load(own, j);
      double total = factor[j], *column = columns.column(first) + top;
      double* const all_weights = weights;
      Rotation* next = rotations_;
      const std::ptrdiff_t stride = columns.stride, count = count_;
      for (std::ptrdiff_t c = first; c < count; ++c, column += stride) {
        Rotation rotation{1, 0, column[j], column};
        const double weight = all_weights[c], scaled = weight * rotation.pivot;
        const double added = scaled * rotation.pivot, before = total;
        if (__builtin_expect(added > kSmallestVariance, true)) {
          const double inverse = 1.0 / (total += added);
          rotation.keep = before * inverse;
          rotation.take = scaled * inverse;
          all_weights[c] = weight * rotation.keep;
        } else if (rotation.pivot == 0 || !(weight > 0)) {
          continue;
        } else {
          total += added;
        }
        rotation.turn(strip, 0);
        if (kRemembers || strip.kVectors == kStripVectors) *next++ = rotation;
      }
      factor[j] = total;
      stop_ = next;
      strip.store(own, j);
    });
    turn(own, kStripVectors * kLanes, j, 0, false);
  }

  // Gives the last row's rotations to rows `first` up to `rows` of `own`, which may count as zero,
  // and to the same rows of the columns, counted from `top`.
  STREAMKF_INLINE void turn(double* own, int first, int rows, int top, bool is_zero) const {
    in_strips(first, rows, [&](int i, auto strip) STREAMKF_LAMBDA {
      if (!is_zero) strip.load(own + i, rows - i);
      for (const Rotation *next = rotations_, *stop = stop_; next != stop; ++next) {
        Rotation(*next).turn(strip, top + i);
      }
      strip.store(own + i, rows - i);
    });
  }

  __attribute__((noinline)) void take_all(int top, double* factor, int size, Ahead ahead = {}) {
    for (int j = size - 1; j >= 0; --j) {
      prefetch_part(ahead, j + 1);
      take_row<false>(j, 0, top, factor, size);
    }
  }

  const Matrix columns;
  double* const weights;

 private:
  const int count_;
  Rotation *rotations_, *stop_;
};

}  // namespace streamkf::STREAMKF_ISA
