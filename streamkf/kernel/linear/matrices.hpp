// The time step of a model given as matrices: x = T x, P = T P T' + Q, a whole number of times.
#pragma once

#include "kernel/step/clock.hpp"
#include "kernel/math/factor.hpp"

namespace streamkf::STREAMKF_ISA {

template <int N>
struct Matrices {
  static constexpr double kExplosive = 1e20;  // A leap stops when T^k has a diagonal this large.
  const double* transition;
  const double* state_factor;
  Factor<N> state;
  const int* spans;  // as in Spec

  STREAMKF_INLINE void advance(const Tick& tick, Arena arena) const {
    Mask odd = tick.steps > 0.0;
    Real halves{};
    const bool leaps = any(tick.steps >= 1.5);
    if (leaps) {
      const Real steps = where(odd, max(nearest(tick.steps), 1.0), 0.0);
      halves = whole_halves(steps);
      odd = steps != 2.0 * halves;
    }
    apply<true>(transition, state_factor, odd, arena);
    if (!leaps) return;
    Matrices<any_size(N)>{transition, state_factor, state.of_any_size(), spans}.leap(halves, arena);
  }

  // One step of the mean alone.
  void move_mean(Arena arena) const {
    Real* const next = arena.take(state.size());
    write_mean(transition, true, next);
    for (int i = 0; i < state.size(); ++i) state.x(i) = next[i];
  }

 private:
  static STREAMKF_INLINE Real whole_halves(Real count) { return nearest(0.5 * count - 0.25); }
  int covariance_size() const { return streamkf::covariance_size(state.size()); }

  template <class Entry>
  STREAMKF_INLINE void write_mean(const Entry* matrix, bool sparse, Real* next) const {
    const int n = state.size();
    for (int i = 0; i < n; ++i) {
      Real sum{};
      const int first = sparse ? spans[i] : 0, stop = sparse ? spans[n + i] : n;
      for (int k = first; k < stop; ++k) sum += matrix[i * n + k] * state.x(k);
      next[i] = sum;
    }
  }

  template <bool kOwn, class Entry>
  STREAMKF_INLINE void apply(const Entry* matrix, const Entry* noise, Mask mask,
                             Arena arena) const {
    if (!any(mask)) return;
    const int n = state.size();
    Temporary<fixed_factor_size(N)> next(arena, factor_size(n));
    write_mean(matrix, kOwn && N != 1 && N != 2 && spans, next);
    copy_lanes<N>(noise, covariance_size(), next + n);
    state.hooks.transit(matrix, next + n);
    const Covariance<N> sum = Factor<N>{next, n, state.hooks}.covariance();
    if constexpr (N == kGeneral) {
      if (state.hooks.is_dense(n)) {
        state.hooks.absorb_image(n, matrix, kOwn ? spans : nullptr, &state.d(0), sum.data);
      } else {
        sum.absorb_image(matrix, state.covariance(), arena);
      }
    } else if constexpr (kOwn) {
      sum.absorb_image(matrix, spans, state.covariance(), arena);
    } else {
      sum.absorb_image(matrix, state.covariance(), arena);
    }
    if (!any(!mask)) return copy_lanes<N, Real>(next, factor_size(n), state.data);
    for (int i = 0; i < factor_size(n); ++i) state.data[i] = where(mask, next[i], state.data[i]);
  }

  // Takes `pairs` double steps by repeated squaring, (T, Q) = (T T, T Q T' + Q), so a gap of years
  // costs a few dozen steps. An explosive model stops short of overflow.
  __attribute__((noinline)) void leap(Real pairs, Arena arena) const {
    const int n = state.size();
    Real *power = arena.take(n * n), *noise = arena.take(covariance_size());
    Real* old = arena.take(n * n + covariance_size());
    for (int i = 0; i < n * n; ++i) power[i] = splat(transition[i]);
    for (int i = 0; i < covariance_size(); ++i) noise[i] = splat(state_factor[i]);
    while (any(pairs > 0.0)) {
      for (int i = 0; i < n * n + covariance_size(); ++i) old[i] = power[i];
      Covariance<0>{noise, n}.absorb_image(old, {old + n * n, n}, arena);
      Real trace{};
      for (int i = 0; i < n; ++i) {
        for (int j = 0; j < n; ++j) {
          Real sum{};
          for (int k = 0; k < n; ++k) sum = state.hooks.sum(sum, old[i * n + k] * old[k * n + j]);
          power[i * n + j] = sum;
        }
        trace += abs(power[i * n + i]);
      }
      if (any(trace > kExplosive)) return;
      const Real halves = whole_halves(pairs);
      apply<false>(power, noise, pairs != 2.0 * halves, arena);
      pairs = halves;
    }
  }

  template <int>
  friend struct Matrices;
};

}  // namespace streamkf::STREAMKF_ISA
