// The state of a generalised model: a linear filter on the scale of a link.
#pragma once

#include "kernel/nongaussian/laws.hpp"
#include "kernel/smoother/session.hpp"

namespace streamkf::scalar {

// Its noise fields stay 1 and infinity, which is "known". Every change of the state is a time step
// or an observation, so it leaves the links by which any linear filter is smoothed.
class Linked : public RecordingLinear {
  static constexpr double kLeastVariance = 1e-30;     // Of a signal that a reading can still move.
  static constexpr double kLeastNarrowing = 0x1p-60;  // Of a variance: none, within rounding.

 public:
  Linked(const Session& spec, double* belief, Arena arena)
      : RecordingLinear(spec, belief, false, arena) {}

  void take_regressors(const double* x) {
    for (int r = 0; spec_.transition.data && r < spec_.regressors - spec_.given_trials; ++r) {
      design_[spec_.inputs[r]] = x[r];
      components().keep_in_scale(spec_.inputs[r], x[r], arena_);
    }
    components().take_regressors(x, arena_);
  }

  // A slope's own prior is for a step, so it is put in seconds once a reading `shows_step`.
  void advance(const Tick& tick, bool shows_step) {
    record_design();
    if (spec_.transition.data) {
      return Matrices<kGeneral>{spec_.transition.data, spec_.state_factor.data, state_, spec_.spans}
          .advance(tick, arena_);
    }
    const Factor<0> prior{state_.data, state_.size()};  // No link: the slope itself has not moved.
    for (int b = 0; shows_step && b < spec_.block_count; ++b) {
      const Block& block = spec_.block(b);
      if (block.shape != Shape::kTrend || block.has_prior) continue;
      for (int k = 1; k < block.size; ++k) {
        prior.scale(block.start + k, std::pow(tick.unit * tick.stretch, -k));
      }
    }
    components().advance(tick, arena_);
  }

  Moments link() { return project(); }
  double rate() { return components().rate(); }

  // The level is unknown until the first reading, and then lies loosely about this signal.
  void start_at(double target) {
    const double shift = target - project().mean;
    for (int j = 0; j < state_.size(); ++j) {
      if (spec_.jump[j] != 0) state_.d(j) = kVague;
    }
    state_.project(spec_.jump, projected_);
    state_.observe(projected_, shift, kLooseVariance, true, arena_);
  }

  // Puts the signal here, and adds to its variance.
  void move_to(double target, double variance) {
    const double shift = target - project().mean;
    for (int j = 0; j < state_.size(); ++j) {
      state_.x(j) += shift * spec_.jump[j];
      projected_[j] = spec_.jump[j];
    }
    state_.covariance().absorb(variance, projected_, state_.size() - 1);
  }

  // A normal reading of the signal.
  void observe_link(Moments seen) {
    const double error = seen.mean - project().mean;
    state_.observe(projected_, error, seen.variance, true, arena_);
  }

  // With g = P h / q:  x += g (f' - f);  P += g g' (q' - q)
  // That is a normal reading with the variance r = q q' / (q - q'), unless the variance grows.
  void revise(Moments after) {
    const Moments before = project();
    const double q = before.variance;
    if (!(q > kLeastVariance)) return;
    const double r = q * after.variance / max(q - after.variance, kLeastNarrowing * q);
    state_.observe(projected_, (after.mean - before.mean) * (1 + r / q), r, true, arena_);
    if (!(after.variance > q)) return;
    project();
    state_.spread(projected_);
    state_.covariance().absorb((after.variance - q) / (q * q), projected_, state_.size() - 1);
  }
};

}  // namespace streamkf::scalar
