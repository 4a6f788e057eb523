// A discount model on the general path, where it may also regress on the stream's own past and
// forget in proportion to its errors; and a rolling regression.
#pragma once

#include "kernel/smoother/session.hpp"

namespace streamkf::scalar {

class Discounted : public RecordingLinear {
  // An adaptive model's noise learns errors of at most kCap forecast scales, once it rests on
  // kCapDof readings. A change is to shorten the memory, and must not pass for a larger noise.
  static constexpr double kCap = 3, kCapDof = 10;
  static constexpr double kMostSurprise = 1e12;  // Squared scales. It keeps the row finite.

 public:
  using RecordingLinear::RecordingLinear;

  void take_regressors(const double* x) { regressors_ = x; }

  void advance(const Tick& tick) {
    Arena arena = arena_;
    double* inputs = arena.take(spec_.regressors + spec_.lags);
    int given = 0, all = 0;
    for (int b = 0; b < spec_.block_count; ++b) {
      const Block& block = spec_.block(b);
      adaptive_ |= block.adaptive;
      for (int k = 0; block.shape == Shape::kRegression && k < block.size; ++k) {
        const double input = block.lagged ? lags()[k] : regressors_[given++];
        designed_ &= abs(input) < kLargestRegressor;
        inputs[all++] = abs(input) < kLargestRegressor ? input : 0.0;
      }
    }
    Components<kGeneral> parts = components();
    parts.take_regressors(inputs, arena);
    if (adaptive_) parts.surprise = surprise();
    parts.advance(tick, arena);
    record_design(designed_);
  }

  Prediction predict(double floor) {
    expected_ = designed_ ? Linear::predict(floor) : Prediction{kNaN, kNaN, noise_.dof()};
    return expected_;
  }

  // A reading that is missing or held back leaves its forecast as the lag.
  void observe(double value, bool take, bool learn) {
    const double size = (value - expected_.mean) / expected_.scale;
    const bool capped = adaptive_ && learn && expected_.dof >= kCapDof && abs(size) > kCap;
    Linear::observe(value, take && designed_, learn && designed_ && !capped);
    if (capped) widen(kCap, true);
    for (int k = spec_.lags - 1; k >= 0; --k) {
      lags()[k] = k ? lags()[k - 1] : take ? value : expected_.mean;
    }
    if (adaptive_) surprise() = take && is_number(size) ? min(size * size, kMostSurprise) : 1.0;
  }

  Signal signal(double floor) {
    return designed_ ? Linear::signal(floor) : Signal{kNaN, kNaN, kNaN, kNaN};
  }

 private:
  double* lags() const { return extras() + spec_.regressors + spec_.lags; }
  double& surprise() const { return lags()[spec_.lags]; }

  const double* regressors_ = nullptr;
  bool designed_ = true, adaptive_ = false;
  Prediction expected_{};
};

// A least-squares fit to the last so many readings. The oldest is removed by a rank-one step:
//   g = P h;  P += g g' / (1 - h'g);  x -= g error / (1 - h'g)
// That loses digits if the reading carried much of the fit or of the errors, and rounding never
// fades. So then, and once in every lap of the window, the fit is made again from the readings.
// While they don't determine every coefficient, the state is NaN.
class Window : public RecordingLinear {
  static constexpr double kLeastRest = 0.1;  // The share that a removal leaves: one digit lost.
  static constexpr double kLeastIndependence = 1e-6;  // Below it, every reading makes a new fit.

 public:
  using RecordingLinear::RecordingLinear;

  void take_regressors(const double* x) {
    for (int j = 0; j < state_.size(); ++j) design_[j] = x[j];
    record_design();
  }

  void advance(const Tick&) {}

  void observe(double value, bool take, bool) {
    const int n = state_.size();
    double& next = extras()[kNextSlot];
    double* oldest = slot(int(next));
    if (take && sound()) Linear::observe(value, true, true);
    const bool removed = sound() && (!is_number(oldest[n]) || remove(oldest, oldest[n]));
    for (int j = 0; j < n; ++j) oldest[j] = design_[j];
    oldest[n] = take ? value : kNaN;
    next = next + 1 < spec_.window ? next + 1 : 0;
    if (!removed || next == 0) refit();
  }

 private:
  double& sound() const { return extras()[kFitIsSound]; }
  double* slot(int index) const { return extras() + kFirstSlot + index * (state_.size() + 1); }

  bool remove(const double* design, double value) {
    const Moments signal = state_.project(design, projected_);
    const double error = value - signal.mean, rest = 1 - signal.variance;
    const double before = noise_.dof() * noise_.variance(), after = before - error * error / rest;
    if (!(noise_.dof() >= 2 && rest > kLeastRest && after >= kLeastRest * before)) return false;
    noise_.dof() -= 1;
    noise_.variance() = after / noise_.dof();
    double* gain = projected_;
    state_.spread(gain);
    for (int j = 0; j < state_.size(); ++j) state_.x(j) -= gain[j] * error / rest;
    state_.covariance().absorb(1 / rest, gain, state_.size() - 1);
    return true;
  }

  void refit() {
    const int n = state_.size();
    session_.values.resize(unknowns_size(n));
    const Unknowns problem(session_.values.data(), n);
    problem.reset();
    for (int age = 0; age < spec_.window; ++age) {
      const double* reading = slot(age);
      if (is_number(reading[n])) problem.add(reading, reading[n], 1.0);
    }
    Posterior fit = problem.solve();
    const bool full = fit.rank == n;
    sound() = full && fit.independence > kLeastIndependence;
    noise_.dof() = full ? problem.rows() - n : 0.0;
    noise_.variance() = noise_.known() ? fit.squares / noise_.dof() : 0.0;
    for (int i = 0; i < factor_size(n); ++i)
      state_.data[i] = !full ? kNaN : i < n ? fit.mean[i] : 0;
    for (int l = 0; full && l < n; ++l) {
      state_.covariance().absorb(fit.variances[l], &fit.roots[l * n], n - 1);
    }
  }
};

}  // namespace streamkf::scalar
