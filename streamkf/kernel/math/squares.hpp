// A quicker way than rotations to take many columns into a factor, where it is as accurate.
//
// It sums the columns' squares, P = R E R' + M W M', and factors that by Cholesky's steps. For
// each column j from the last to the first:
//   d_j U_j = P_j - sum over k > j of d_k U_jk U_k
// The subtraction loses digits as far as the later variables explain variable j. So it gives up
// unless each keeps a fair share of its variance, and the rotations then do the work.
#pragma once

#include "kernel/math/factor.hpp"
#include "kernel/math/panels.hpp"

namespace streamkf::STREAMKF_ISA {

// At most 2 bits are lost, which is no more than a row of rotations loses to its many roundings.
constexpr double kLeastOwnShare = 0.25;

// The columns whose squares are summed. Below each is the same column times its weight.
class Squares {
 public:
  // There is room for `count` columns, and for the two more that each column of the factor adds.
  STREAMKF_INLINE Squares(double*& work, int size, int count)
      : size_(size),
        below_(padded(size)),
        count_(count),
        terms_(work, 2 * below_, count + 2 * size),
        scratch_(work, size, 2) {}

  // Sets the rows from `i` on of one of the columns.
  STREAMKF_INLINE void set(int i, int c, Real entries, double weight) const {
    terms_.lanes(i, c) = entries;
    terms_.lanes(below_ + i, c) = weight * entries;
  }

  Matrix columns() const { return terms_; }

  // factor = start + the squares. Returns false if it gave up.
  STREAMKF_INLINE bool add_to(const double* start, double* factor, Ahead ahead) const {
    constexpr int kSums = 0, kExplained = 1;
    for (int i = 0; i < size_; i += kLanes) scratch_.lanes(i, kExplained) = Real{};
    for (int j = size_ - 1, count = count_; j >= 0; --j, count += 2) {
      prefetch_part(ahead, j + 1);
      in_strips(0, j + 1, [&](int i, auto sums) STREAMKF_LAMBDA {
        sums.add(terms_.data + i, terms_.stride, count, terms_.data + below_ + j, terms_.stride);
        sums.store(scratch_.column(kSums) + i);
      });
      const double weight = start[j], own = factor[j] = weight + scratch_.column(kSums)[j];
      const double whole = own + scratch_.column(kExplained)[j], inverse = 1 / own;
      if (!(own > kLeastOwnShare * whole && own > kSmallestVariance)) return false;
      const double* const from = upper_column(start, size_, j);
      double* const to = upper_column(factor, size_, j);
      for (int i = 0; i < j; i += kLanes) {
        const Real old = load_first(from + i, j - i);
        const Real sum = scratch_.lanes(i, kSums) + weight * old, u = sum * inverse;
        set(i, count, old, weight);
        set(i, count + 1, u, -own);
        scratch_.lanes(i, kExplained) += sum * u;
        store_first(u, to + i, j - i);
      }
    }
    return true;
  }

 private:
  const int size_, below_, count_;
  const Matrix terms_, scratch_;
};

}  // namespace streamkf::STREAMKF_ISA
