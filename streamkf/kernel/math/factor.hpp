// A Gaussian state in square-root form: mean x and covariance U D U', which is never formed.
// U is unit upper triangular and D diagonal. No step subtracts one variance from another.
#pragma once

#include "kernel/math/elementary.hpp"

namespace streamkf::STREAMKF_ISA {

constexpr double kSmallestVariance = 0x1p-1000;  // Below this an inverse could overflow.

// The mean and variance of one variable.
struct Moments {
  Real mean, variance;
};

// N is the number of states, or 0 for any number, or kGeneral for any number on the general path.
constexpr int kGeneral = -1;

// A rare step is compiled once, for any size, and not for each fixed one.
constexpr int any_size(int n) { return n > 0 ? 0 : n; }

constexpr int fixed_factor_size(int n) { return n > 0 ? factor_size(n) : 0; }

// The fast path's hooks, which compile to nothing. Every step that changes a column of the factor
// calls its hooks, and the general path's are in hooks.hpp.
struct NoHooks {
  Real sum(Real a, Real b) const { return a + b; }
  Real total(Real sum, Real) const { return sum; }
  template <class Entry>
  void transit(const Entry*, const Real*) const {}
  void take_column(int) const {}
  void rotate(int, Real, Real, Real) const {}
  void leave_column(Real) const {}
  void inflate(int, Real, Real) const {}
  void observe(int, Real, Real) const {}
  void correct(Real) const {}
  void scale(int, Real) const {}
  void mix(int, Real, Real, Real, Real) const {}
};

// The type of hooks that a factor of N states has.
template <int N>
struct HooksFor {
  using Type = NoHooks;
};

// A view of D followed by U, packed by columns.
template <int N>
struct Covariance {
  Real* data;
  int dynamic_size;
  typename HooksFor<N>::Type hooks{};

  int size() const { return N > 0 ? N : dynamic_size; }
  Real& d(int j) const { return data[j]; }
  Real& u(int i, int j) const { return data[size() + j * (j - 1) / 2 + i]; }
  Real entry(int i, int j) const { return i < j ? u(i, j) : splat(i == j ? 1.0 : 0.0); }  // of U

  // P += weight a a', where a is zero below row `last`; `a` is used up.
  // Givens rotations without square roots, from the last column to the first:
  //   d' = d + w a_j^2;  c = d / d';  s = w a_j / d';  w = c w
  //   (U_j, a) = (c U_j + s a, a - a_j U_j)
  STREAMKF_INLINE void absorb(Real weight, Real* a, int last) const {
    for (int j = last; j > (N == kGeneral ? -1 : 0); --j) {
      if (N <= 0 && !any((a[j] != 0.0) & (weight > 0.0))) continue;
      const Real pivot = a[j], scaled = weight * pivot, added = scaled * pivot;
      const Real total = d(j) + added, inverse = 1.0 / total;
      const Mask adds = added > kSmallestVariance;
      const Real keep = where(adds, d(j) * inverse, 1.0), take = where(adds, scaled * inverse, 0.0);
      d(j) = total;
      // Noiseless readings can shrink a variance for ever, and subnormal numbers are slow.
      if constexpr (N == kGeneral) d(j) = hooks.careful && total < kSmallestVariance ? 0.0 : total;
      weight *= keep;
      for (int i = 0; i < j; ++i) {
        const Real old = u(i, j);
        u(i, j) = hooks.sum(keep * old, take * a[i]);
        a[i] = hooks.sum(a[i], -(pivot * old));
      }
      hooks.rotate(j, keep, take, pivot);
    }
    if constexpr (N != kGeneral) d(0) += weight * a[0] * a[0];
    hooks.leave_column(weight);
  }

  // The same for n columns, a row of pivots at a time, so that no division waits for another.
  // `first[j]` is the first column that has, or will get, an entry in row j.
  STREAMKF_INLINE void absorb_all(Real* weights, Real* columns, const int* first) const {
    const int n = size();
    each_index<N>(n, [&](int row) STREAMKF_LAMBDA {
      const int j = n - 1 - row;
      Real total = d(j), *own = &u(0, j), copy[N > 0 ? N : 1];
      for (int i = 0; N > 0 && i < j; ++i) copy[i] = own[i];
      Real* const column = N > 0 ? copy : own;
      const auto turn = [&](int c) STREAMKF_LAMBDA {
        Real* const a = columns + c * n;
        const Real pivot = a[j], scaled = weights[c] * pivot, added = scaled * pivot,
                   before = total;
        total += added;
        if (j == 0) return;
        const Real inverse = 1.0 / total;
        const Mask adds = added > kSmallestVariance;
        const Real keep = where(adds, before * inverse, 1.0);
        const Real take = where(adds, scaled * inverse, 0.0);
        weights[c] *= keep;
        for (int i = 0; i < j; ++i) {
          const Real old = column[i];
          column[i] = keep * old + take * a[i];
          a[i] -= pivot * old;
        }
      };
      if constexpr (N == 1 || N == 2) {
        if (N == 2 && first[j] == 0) turn(0);
        if (first[j] < N) turn(N - 1);
      } else {
#pragma GCC unroll 1
        for (int c = first[j]; c < n; ++c) turn(c);
      }
      d(j) = total;
      for (int i = 0; N > 0 && i < j; ++i) own[i] = copy[i];
    });
  }

  // P += T S T', for the model's own T, whose zeros are passed over.
  STREAMKF_INLINE void absorb_image(const double* transition, const int* first, Covariance source,
                                    Arena arena) const {
    const int n = size();
    Temporary<N * N> image(arena, n * n);
    Temporary<N> weights(arena, n), row(arena, n);
    for (int j = 0; j < n; ++j) weights[j] = source.d(j);
#pragma GCC unroll 2
    for (int i = 0; i < n; ++i) {
      const double* entries = transition + i * n;
      for (int j = 0; j < n; ++j) row[j] = splat(entries[j]);
      each_index<N>(n - 1, [&](int k) STREAMKF_LAMBDA {
        if (N != 2 && entries[k] == 0) return;
        for (int j = k + 1; j < n; ++j) row[j] += entries[k] * source.u(k, j);
      });
      for (int j = 0; j < n; ++j) image[j * n + i] = row[j];
    }
    absorb_all(weights, image, first);
  }

  // P += T S T', a column of S's factor at a time (Thornton's step, by rotations).
  template <class Entry>
  STREAMKF_INLINE void absorb_image(const Entry* transition, Covariance source, Arena arena) const {
    const int n = size();
    // The same sums in the same order, but a row of U at a time, passing over T's zeros.
    Real *image = arena.take(n * n), *sizes = arena.take(n), *column = arena.take(n);
    for (int i = 0; i < n; ++i) {
      Real* row = image + i * n;
      for (int j = 0; j < n; ++j) row[j] = splat(transition[i * n + j]);
      for (int j = 0; j < n; ++j) sizes[j] = abs(row[j]);
      for (int k = 0; k < n; ++k) {
        const Real entry = splat(transition[i * n + k]);
        if (!any(entry != 0.0)) continue;
        for (int j = k + 1; j < n; ++j) {
          const Real term = entry * source.u(k, j);
          row[j] += term;
          if constexpr (N == kGeneral) sizes[j] += abs(term);
        }
      }
      for (int j = 0; j < n; ++j) row[j] = hooks.total(row[j], sizes[j]);
    }
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < n; ++i) column[i] = image[i * n + j];
      hooks.take_column(j);
      absorb(source.d(j), column, n - 1);
    }
  }
};

template <int N>
struct Factor {
  Real* data;
  int dynamic_size;
  typename HooksFor<N>::Type hooks{};

  int size() const { return N > 0 ? N : dynamic_size; }
  Covariance<N> covariance() const { return {data + size(), dynamic_size, hooks}; }
  Factor<any_size(N)> of_any_size() const { return {data, size(), hooks}; }
  Real& x(int i) const { return data[i]; }
  Real& d(int j) const { return covariance().d(j); }
  Real& u(int i, int j) const { return covariance().u(i, j); }

  // The mean and variance of h'x. Leaves U'h in f.
  STREAMKF_INLINE Moments project(const Real* h, Real* f) const {
    if constexpr (N == kGeneral) {
      if (hooks.is_dense(size())) return hooks.project(size(), data, h, f);
    }
    Moments signal{};
    for (int j = 0; j < size(); ++j) {
      Real sum = h[j];
      for (int i = 0; i < j; ++i) sum += u(i, j) * h[i];
      if constexpr (N == kGeneral) {
        Real sizes = abs(h[j]);
        for (int i = 0; hooks.careful && i < j; ++i) sizes += abs(u(i, j) * h[i]);
        sum = hooks.total(sum, sizes);
      }
      f[j] = sum;
      signal.mean += h[j] * x(j);
      signal.variance += d(j) * sum * sum;
    }
    return signal;
  }

  // Bierman's update for one scalar observation with noise variance r, in the lanes of `take`:
  //   v = D f, a_0 = r, b = 0; for each column j:
  //     a_j = a_{j-1} + f_j v_j;  d_j *= a_{j-1} / a_j
  //     (U_j, b) = (U_j - b f_j / a_{j-1}, b + v_j U_j)
  //   x += b error / a_last
  STREAMKF_INLINE void observe(const Real* f, Real error, double r, Mask take, Arena arena) const {
    Temporary<N> gain(arena, size());
    const Real inverse = narrow(f, r, take, gain);
    correct(gain, inverse, where(take, error, 0.0));
  }

  // The factor's part of `observe`. Leaves b in `gain`, and returns 1 / a_last.
  STREAMKF_INLINE Real narrow(const Real* f, double r, Mask take, Real* gain) const {
    if constexpr (N == kGeneral) {
      if (take && hooks.is_dense(size())) return hooks.narrow(size(), &d(0), f, r, gain);
    }
    Real variance = splat(r), inverse = splat(r > kSmallestVariance ? 1 / r : 0.0);
    for (int j = 0; j < size(); ++j) {
      const Real v = where(take, d(j) * f[j], 0.0), added = v * f[j];
      const Real shrink = f[j] * inverse, before = variance;
      variance += added;
      inverse = where(variance > kSmallestVariance, 1.0 / variance, 0.0);
      d(j) = where(added > 0.0, d(j) * inverse * before, d(j));
      for (int i = 0; i < j; ++i) {
        const Real old = u(i, j);
        u(i, j) = hooks.sum(old, -(shrink * gain[i]));
        gain[i] = hooks.sum(gain[i], v * old);
      }
      gain[j] = v;
      hooks.observe(j, shrink, v);
    }
    return inverse;
  }

  // The mean's part of `observe`.
  STREAMKF_INLINE void correct(const Real* gain, Real inverse, Real error) const {
    for (int i = 0; i < size(); ++i) x(i) += gain[i] * inverse * error;
    hooks.correct(inverse * error);
  }

  // Independent noise of variance `added` along column j.
  STREAMKF_INLINE void inflate(int j, Real added) const {
    hooks.inflate(j, d(j), added);
    d(j) += added;
  }

  // Turns f = U'h into P h.
  void spread(Real* f) const {
    for (int j = 0; j < size(); ++j) {
      f[j] *= d(j);
      for (int i = 0; i < j; ++i) f[i] += u(i, j) * f[j];
    }
  }

  // State i gains `span` times a later state k. U stays triangular.
  STREAMKF_INLINE void shear(int i, int k, Real span) const {
    x(i) += span * x(k);
    u(i, k) += span;
    for (int j = k + 1; j < size(); ++j) u(i, j) += span * u(k, j);
  }

  // State j is multiplied by `factor`.
  STREAMKF_INLINE void scale(int j, Real factor) const {
    x(j) *= factor;
    d(j) *= factor * factor;
    for (int i = 0; i < j; ++i) u(i, j) /= factor;
    for (int k = j + 1; k < size(); ++k) u(j, k) *= factor;
    hooks.scale(j, factor);
  }

  // States i and i + 1 turn by an angle. That leaves one entry below the diagonal of U, and one
  // rotation of the two columns a and b removes it. Both D entries must be above zero.
  STREAMKF_INLINE void turn(int i, Angle angle) const {
    const int j = i + 1;
    const auto rotate = [&](Real& first, Real& second) {
      const Real rotated = angle.cos * first + angle.sin * second;
      second = angle.cos * second - angle.sin * first;
      first = rotated;
    };
    rotate(x(i), x(j));
    for (int k = j + 1; k < size(); ++k) rotate(u(i, k), u(j, k));
    Real b_i = u(i, j), b_j = splat(1.0);
    rotate(b_i, b_j);
    const Real a_i = angle.cos, a_j = -angle.sin;
    const Real total = d(i) * a_j * a_j + d(j) * b_j * b_j, inverse = 1.0 / total;
    const Real from_a = d(i) * inverse * a_j, from_b = d(j) * inverse * b_j;
    for (int k = 0; k < i; ++k) {
      const Real a = u(k, i), b = u(k, j);
      u(k, i) = b_j * a - a_j * b;
      u(k, j) = from_a * a + from_b * b;
    }
    hooks.mix(i, b_j, -a_j, from_a, from_b);
    u(i, j) = from_a * a_i + from_b * b_i;
    d(i) *= d(j) * inverse;
    d(j) = total;
  }
};

}  // namespace streamkf::STREAMKF_ISA
