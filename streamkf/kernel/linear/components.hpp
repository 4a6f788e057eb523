// The time step of a sum of components, each with its own discount.
#pragma once

#include "kernel/step/clock.hpp"
#include "kernel/math/factor.hpp"

namespace streamkf::STREAMKF_ISA {

constexpr double kFullDecay = 200;  // A growth of 7e86: all is forgotten, nothing overflows.

// What a variance gains, as a share of itself, when its information decays so far.
STREAMKF_INLINE Real growth_after(Real decay) { return exp(min(decay, kFullDecay)) - 1.0; }

template <int N, class Shaped = Spec>
struct Components {
  static constexpr double kMostShare = 3;    // In signal variances. `forget` gives the reason.
  static constexpr double kMostDecay = 2.3;  // log(10): one surprise leaves a tenth of the memory.
  static constexpr double kLeastSquare = 1e-120;  // Of a regressor: kLargestRegressor^-2.
  // A term's prior, in noise variances. It is vague for an input 1e10 times its own spread from 0,
  // and what it adds to the rounding of inputs that repeat each other stays below 1e-9.
  static constexpr double kVagueTerm = 0x1p70;
  static constexpr double kTooVague = kVagueTerm * 0x1p10;  // Well past it, so that cuts are rare.
  static constexpr double kLeastBearing = 1e-6;  // Of the signal's variance: a column in use.
  // A signal's variance, in noise variances. Above it, an input has leapt or a level is reopened.
  static constexpr double kKnownSignal = 4;
  static constexpr double kKnownSlope = kVague / 0x1p20;  // A variance that the data have cut down.

  const Shaped& spec;
  Factor<N> state;
  Real* reach;  // the largest square of each regressor so far
  Real* design;
  double surprise = 1;  // the last squared error over its variance, for adaptive blocks

  // A coefficient's unit is that of 1 / regressor, so its vague prior waits for a first value.
  STREAMKF_INLINE void take_regressors(const Real* x, Arena arena) const {
    int r = 0;
    for (int b = 0; b < spec.block_count; ++b) {
      const Block& block = spec.block(b);
      if (block.shape != Shape::kRegression) continue;
      for (int j = block.start; j < block.start + block.size; ++j, ++r) {
        const Real square = x[r] * x[r];
        const Mask wider = square > max(reach[r], kLeastSquare);
        if (!block.has_prior) {
          state.d(j) = where(wider & (reach[r] == 0.0), kVagueTerm / square, state.d(j));
          keep_in_scale(j, x[r], arena);
        }
        reach[r] = where(wider, square, reach[r]);
        design[j] = x[r];
      }
    }
  }

  // Inputs that were all but 0 leave a coefficient so large that its rounding would outlast it.
  // So when a real one comes, the vague prior of that size is observed.
  STREAMKF_INLINE void keep_in_scale(int j, Real input, Arena arena) const {
    const Mask outgrown = state.d(j) * input * input > kTooVague;
    if (!any(outgrown)) return;
    Components<any_size(N)>::observe_vague_term(state.of_any_size(), j, input, outgrown, arena);
  }

  STREAMKF_INLINE void advance(const Tick& tick, Arena arena) const {
    if constexpr (N != 1) move(tick);
    forget(tick, arena);
  }

  // The signal's change per second, or NaN if the model has no part that says.
  STREAMKF_INLINE Real rate() const {
    Real total{};
    bool moves = false;
    for (int b = 0; b < spec.block_count; ++b) {
      const Block& block = spec.block(b);
      if (block.shape == Shape::kTrend) {
        total += where(state.d(block.start + 1) < kKnownSlope, state.x(block.start + 1), kNaN);
        moves = true;
      } else if (block.shape == Shape::kSeasonal) {
        for (int k = 1; k < block.size; k += 2) {
          total += state.x(block.start + k) * (kPi * (k + 1) / block.period);
        }
        moves = true;
      }
    }
    return moves ? total : splat(kNaN);
  }

 private:
  template <int, class>
  friend struct Components;

  __attribute__((noinline)) static void observe_vague_term(const Factor<N>& factor, int j,
                                                           Real input, Mask mask, Arena arena) {
    const int n = factor.size();
    Real *term = arena.take(n), *projected = arena.take(n);
    for (int i = 0; i < n; ++i) term[i] = i == j ? input : Real{};
    const Moments before = factor.project(term, projected);
    const Real kept = factor.x(j) * (kVagueTerm / (kVagueTerm + before.variance));
    factor.observe(projected, -before.mean, kVagueTerm, mask, arena);
    factor.x(j) =
        where(mask, kept, factor.x(j));  // As a product it has no rounding of the old size.
  }

  STREAMKF_INLINE void move(const Tick& tick) const {
    for (int b = 0; b < spec.block_count; ++b) {
      const Block& block = spec.block(b);
      if (block.shape == Shape::kTrend) {
        if (N == 2) {
          move_polynomial(0, 2, tick);
        } else {
          move_polynomial(block.start, block.size, tick);
        }
      } else if (block.shape == Shape::kSeasonal) {
        const Angle first = angle_of(tick.seconds / block.period);
        Angle harmonic = first;
        for (int k = 0; k < block.size; k += 2, harmonic = harmonic + first) {
          state.turn(N == 2 ? 0 : block.start + k, harmonic);
        }
      }
    }
  }

  // The states are a level and its derivatives, so each gains the Taylor series of those after it.
  STREAMKF_INLINE void move_polynomial(int start, int size, const Tick& tick) const {
    if (any(tick.stretch != 1.0)) {
      Real factor = tick.stretch;
      for (int k = 1; k < size; ++k, factor *= tick.stretch) state.scale(start + k, factor);
    }
    for (int i = 0; i + 1 < size; ++i) {
      Real term = tick.span();
      for (int k = i + 1; k < size; ++k) {
        state.shear(start + i, start + k, term);
        term *= tick.span() / double(k - i + 1);
      }
    }
  }

  // West and Harrison's block discounting: P_bb += growth_b P_bb, with nothing added between
  // blocks. Column j of the factor gives P_bb the term d_j U_bj U_bj', and that term is added
  // again with weight growth_b d_j. A lone block is all of P, so there D is scaled.
  //
  // The weight is cut so that it can't lift d_j past a ceiling. A direction that the data don't
  // excite then stops growing, and one that is still unknown doesn't leak into the others.
  //
  // Blocks that the data can hardly tell apart, such as a quick trend and a slow cycle, have large
  // variances that cancel in the signal. Discounting those feeds on itself until the filter only
  // echoes its readings. So a block's growth counts at most kMostShare times the signal's variance.
  STREAMKF_INLINE void forget(const Tick& tick, Arena arena) const {
    const int n = state.size();
    Temporary<N> room(arena, n);
    for (int j = 0; j < n; ++j) room[j] = Real{};
    measure_room(tick, room, arena);
    if (N == 1 || spec.block_count == 1) {
      const Real growth = growth_of(spec.block(0), tick);
      for (int j = 0; j < n; ++j) state.inflate(j, min(growth * state.d(j), room[j]));
      return;
    }
    Temporary<fixed_factor_size(N)> copy(arena, factor_size(n));
    Temporary<N> weights(arena, n);
    Temporary<(N > 0 ? N * N : 0)> columns(arena, n * n);
    int fixed[N > 0 ? N : 1];
    int* const first = N > 0 ? fixed : reinterpret_cast<int*>(arena.take(n));
    for (int i = 0; i < factor_size(n); ++i) copy[i] = state.data[i];
    const Factor<N> before{copy, n};
    const Real whole = before.project(design, weights).variance;
    for (int b = 0; b < spec.block_count; ++b) {
      const Block& block = spec.block(b);
      const int start = block.start, stop = start + block.size;
      Real variance{};  // of the block's part of the signal
      for (int j = start; j < n; ++j) {
        Real *column = columns + j * n, sum = j < stop ? design[j] : Real{};
        for (int i = 0; i < n; ++i) column[i] = Real{};
        if (j < stop) column[j] = splat(1.0);
#pragma GCC unroll 1
        for (int i = start; i < j && i < stop; ++i) {
          column[i] = before.u(i, j);
          sum += column[i] * design[i];
        }
        variance += before.d(j) * sum * sum;
      }
      Real growth = growth_of(block, tick);
      if (!block.has_prior) growth *= min(kMostShare * whole / variance, 1.0);
      for (int j = start; j < n; ++j) weights[j] = min(growth * before.d(j), room[j]);
      if constexpr (N == kGeneral) {
        for (int j = start; j < n; ++j) {
          state.covariance().absorb(weights[j], columns + j * n, j < stop ? j : stop - 1);
        }
      } else {
        for (int j = 0; j < n; ++j) first[j] = j >= stop ? n : j > start ? j : start;
        state.covariance().absorb_all(weights, columns, first);
      }
    }
  }

  STREAMKF_INLINE Real growth_of(const Block& block, const Tick& tick) const {
    Real decay = block.decay_per_step * tick.steps + block.decay_per_second * tick.span();
    if (N == kGeneral && block.adaptive) decay = min(decay * surprise, max(decay, kMostDecay));
    const bool one_step = !any(decay != block.decay_per_step + block.decay_per_second);
    return one_step ? splat(block.step_growth) : growth_after(decay);
  }

  // How far each d_j is below its ceiling.
  STREAMKF_INLINE void measure_room(const Tick& tick, Real* room, Arena arena) const {
    int r = 0;
    for (int b = 0; b < spec.block_count; ++b) {
      const Block& block = spec.block(b);
      Real* ceiling = room + block.start;
      for (int k = 0; k < block.size; ++k) {
        ceiling[k] = splat(block.ceiling);
        if (block.shape == Shape::kRegression) ceiling[k] *= inverse_or_zero(reach[r++]);
      }
      if (N != 1 && block.shape == Shape::kTrend) {
        // A level held tighter than the slope carries it would make the two ends of a gap pin
        // the slope down, just when it should be forgotten.
        for (int k = 1; k < (N == 2 ? 2 : block.size); ++k) {
          for (int i = 0; i < k; ++i) ceiling[i] *= max(tick.steps * tick.steps, 1.0);
          for (int i = 0; i < k; ++i) ceiling[k] /= tick.unit * tick.unit;
        }
      }
    }
    if (N != 1 && r > 0) allow_for_offsets(room, arena);
    for (int j = 0; j < state.size(); ++j) room[j] = max(room[j] - state.d(j), 0.0);
  }

  // An input far from 0 nearly repeats the level. Their variances are then large, but cancel: a
  // column counts in the signal by f = U'h, and not by h. So does its ceiling, while the column is
  // in use and the signal itself is known.
  STREAMKF_INLINE void allow_for_offsets(Real* ceilings, Arena arena) const {
    Temporary<N> f(arena, state.size());
    const Real whole = state.project(design, f).variance;
    for (int b = 0; b < spec.block_count; ++b) {
      const Block& block = spec.block(b);
      if (block.shape == Shape::kSeasonal) continue;
      const double known = block.ceiling < kKnownSignal ? block.ceiling : kKnownSignal;
      const double share = known / block.ceiling;
      for (int j = block.start; j < block.start + block.size; ++j) {
        const Real square = f[j] * f[j], cancelled = design[j] * design[j] / square;
        const Mask in_use = state.d(j) * square > kLeastBearing * whole;
        ceilings[j] *= where(in_use & (whole < known), max(share * cancelled, 1.0), 1.0);
      }
    }
  }
};

}  // namespace streamkf::STREAMKF_ISA
