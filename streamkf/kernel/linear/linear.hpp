// One linear filter, whose time step is that of its components or of its matrices.
#pragma once

#include "kernel/linear/components.hpp"
#include "kernel/linear/matrices.hpp"
#include "kernel/math/settling.hpp"
#include "kernel/step/noise.hpp"

namespace streamkf::STREAMKF_ISA {

// P += weight jump jump'
template <int N>
__attribute__((noinline)) void add_jump(const Factor<N>& state, const double* jump, Real weight,
                                        Arena arena) {
  Real* const column = arena.take(state.size());
  copy_lanes<N>(jump, state.size(), column);
  state.covariance().absorb(weight, column, state.size() - 1);
}

template <int N, class Shaped = Spec>
class Linear {
 public:
  STREAMKF_INLINE Linear(const Shaped& spec, Real* belief, Mask young, Arena arena)
      : spec_(spec),
        noise_{belief},
        state_{belief + kNoiseSize, spec.states},
        young_(young),
        arena_(arena),
        design_(arena_, spec.states),
        projected_(arena_, spec.states) {
    choose_series(0);
  }

  STREAMKF_INLINE void choose_series(int series, std::size_t step = 0) {
    series_ = series;
    obs_var_ = spec_.obs_var.at(step)[series];
    const int n = state_.size();
    for (int j = 0; j < n; ++j) design_[j] = splat(spec_.design.at(step)[series * n + j]);
  }

  // Whether the readings so far count towards the end of the stream's youth.
  Mask settled() const { return splat_mask(true); }

  void before_restart() {}
  double stretch() const { return 1; }
  Real published(Real forecast) const { return forecast; }
  void calibrate(Real, Real, Real, Real, Mask, Mask) {}

  void take_regressors(const Real* x) { components().take_regressors(x, arena_); }

  STREAMKF_INLINE void advance(const Tick& tick) {
    if (spec_.family == Family::kMatrices) {
      watch_factor();
      Matrices<N>{spec_.transition.data, spec_.state_factor.data, state_, spec_.spans}.advance(
          tick, arena_);
    } else {
      components().advance(tick, arena_);
    }
  }

  // `floor` is the least noise variance to assume.
  STREAMKF_INLINE Prediction predict(Real floor) {
    foreseen_ = project();
    return predict(floor, foreseen_);
  }

  STREAMKF_INLINE Prediction predict(Real floor, Moments signal) {
    if (spec_.learns_noise) noise_.variance() = max(noise_.variance(), floor);
    const Real scale = sqrt(noise_.variance() * (signal.variance + obs_var_));
    const Mask known = is_known(signal);
    return {where(known, signal.mean, kNaN), where(known & noise_.known(), scale, kNaN),
            noise_.dof()};
  }

  // Teaches the noise an error of `size` forecast scales, and leaves the state alone.
  STREAMKF_INLINE void widen(Real size, Mask mask) {
    if (!spec_.learns_noise) return;
    noise_.learn(size * size * noise_.variance(), spec_.noise_discount, mask);
  }

  // Forgets where the signal is.
  void reopen(Mask mask) {
    const Real weight = where(mask, kReopened * (project().variance + obs_var_), 0.0);
    add_jump(state_.of_any_size(), spec_.jump, weight, arena_);
  }

  STREAMKF_INLINE void observe(Real value, Mask take, Mask learn) {
    // Only the guard or another series can have changed the state since its prediction.
    const Moments signal =
        N == kGeneral || spec_.robust || spec_.series > 1 ? project() : foreseen_;
    const Real error = value - signal.mean;
    state_.observe(projected_, error, obs_var_, take, arena_);
    if (series_ + 1 == spec_.series) settle();
    if (!spec_.learns_noise) return;
    noise_.learn(error * error / (signal.variance + obs_var_), spec_.noise_discount,
                 learn & is_known(signal));
  }

  STREAMKF_INLINE Signal signal(Real floor) { return signal(floor, project()); }

  STREAMKF_INLINE Signal signal(Real floor, Moments signal) {
    const Real noise = where(noise_.known(), max(noise_.variance(), floor), kNaN);
    const Mask known = is_known(signal);
    return {where(known, signal.mean, kNaN), where(known, noise * signal.variance, kNaN),
            components().rate(), noise * obs_var_};
  }

 protected:
  Components<N, Shaped> components() { return {spec_, state_, extras(), design_}; }
  Real* extras() const { return state_.data + factor_size(state_.size()); }
  STREAMKF_INLINE Moments project() { return state_.project(design_, projected_); }
  Mask is_known(Moments signal) const {
    return !(young_ & (signal.variance > spec_.vague_variance));
  }

  Real& settling_wait() const {
    return (noise_.data - kFiltersStart)[guard_offset(spec_) + kSettlingWait];
  }

  // Keeps the factor that a step begins with, if the model settles.
  STREAMKF_INLINE void watch_factor() {
    if (N > 0 || !spec_.settles) return;
    const int size = covariance_size(state_.size());
    watched_ = arena_.take(size);
    copy_lanes<N>(&state_.d(0), size, watched_);
  }

  // Ends a step with the factor that it began with, if that has settled.
  STREAMKF_INLINE void settle() {
    if (N > 0 || !watched_) return;
    const int n = state_.size();
    Real* const factor = &state_.d(0);
    const Mask settled = has_settled({watched_, n}, {factor, n}, settling_wait());
    if (!any(settled)) return;
    for (int i = 0; i < covariance_size(n); ++i) factor[i] = where(settled, watched_[i], factor[i]);
  }

  const Shaped& spec_;
  Noise noise_;
  Factor<N> state_;
  Mask young_;
  Arena arena_;
  Temporary<N> design_, projected_;
  Moments foreseen_{};
  double obs_var_;
  int series_;
  Real* watched_ = nullptr;
};

}  // namespace streamkf::STREAMKF_ISA
