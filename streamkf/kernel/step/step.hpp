// The step of one reading through one stream's row, in every lane: clock, time, guard, update.
#pragma once

#include "kernel/step/clock.hpp"
#include "kernel/step/guard.hpp"

namespace streamkf::STREAMKF_ISA {

// One reading's row, inputs and outputs, in lanes.
struct Frame {
  Real* row;
  Real* values;      // (series)
  Real* regressors;  // (regressors)
  Real time;
  Mask arrived;
  Real* outputs;   // (series, kOutputCount)
  Real* statuses;  // (series)
  Arena arena;
  Mask is_code{};  // The reading counts as missing.
};

// One such step. `Model` is Linear<N>, Mixture or a general model, and `Shaped` is a kind of Spec.
template <class Model, class Shaped>
class Step {
 public:
  STREAMKF_INLINE Step(const Shaped& spec, const Batch& batch, Frame& frame)
      : spec_(spec),
        batch_(batch),
        frame_(frame),
        taken_(frame.row[kTaken]),
        model_(spec, frame.row + kFiltersStart, taken_ < spec.warmup + spec.states, frame.arena),
        clock_(frame.row + spec.belief_size),
        guard_(frame.row + spec.belief_size + kClockSize) {}

  // Returns the lanes whose row is to be kept.
  STREAMKF_INLINE Mask run() {
    const Mask designed = take_regressors();
    const Timing timing = read_clock();
    const Mask refused = timing.late | timing.duplicate;
    advance(timing.tick, refused);

    // All of a vector is predicted before any of it is seen, and estimated after all of it is.
    for (int k = 0; k < reported(); ++k) predict(k, designed & !refused);
    Mask counted = splat_mask(false);
    for (int k = 0; k < spec_.series; ++k) counted |= observe(k, designed & !refused, timing);
    taken_ += count_if(counted & model_.settled());
    for (int k = 0; k < reported(); ++k) estimate(k, designed);
    return forecasting() ? splat_mask(false) : Mask(!refused);
  }

 private:
  bool forecasting() const { return batch_.values == nullptr; }
  int reported() const { return spec_.silent ? 0 : spec_.series; }
  Real* outputs(int series) const { return frame_.outputs + series * kOutputCount; }

  STREAMKF_INLINE void choose(int series) {
    if (spec_.series > 1) model_.choose_series(series);
  }

  STREAMKF_INLINE Mask take_regressors() {
    Mask designed = splat_mask(true);
    if (spec_.regressors == 0) return designed;
    Real* x = frame_.regressors;
    for (int r = 0; r < spec_.regressors; ++r) designed &= abs(x[r]) < kLargestRegressor;
    for (int r = 0; r < spec_.regressors; ++r) x[r] = where(designed, x[r], 0.0);
    model_.take_regressors(x);
    return designed;
  }

  STREAMKF_INLINE Timing read_clock() {
    const Mask never = splat_mask(false);
    if (forecasting()) return {clock_.peek(frame_.time), never, never};
    if (!batch_.clocked) return {Tick::of_steps(splat(1.0), splat(1.0)), never, never};
    // One value doesn't identify a reading that is a vector or has regressors, and a spline's
    // criterion counts every point.
    const bool counts_all = spec_.family == Family::kSpline && !spec_.robust;
    const bool plain = spec_.series == 1 && spec_.regressors == 0 && !counts_all;
    return clock_.read(frame_.time, frame_.arrived, plain ? frame_.values[0] : splat(kNaN));
  }

  // The prior is that of the first reading's time, so no step comes before it.
  STREAMKF_INLINE void advance(Tick tick, Mask refused) {
    const Mask still = (taken_ == kUnstarted) | refused;
    tick.seconds = where(still, 0.0, tick.seconds);
    tick.steps = where(still, 0.0, tick.steps);
    model_.advance(tick);
    taken_ = max(taken_, 0.0);
  }

  STREAMKF_INLINE void predict(int series, Mask valid) {
    choose(series);
    const Prediction prediction = model_.predict(spec_.robust ? guard_.noise_floor() : Real{});
    expected_ = where(valid, prediction.mean, kNaN);
    const Real mean = model_.published(expected_);
    const Real scale = where(valid, prediction.scale, kNaN);
    const Real quantile =
        spec_.learns_noise ? t_quantile(max(prediction.dof, 1.0)) : splat(kGaussianQuantile);
    const Real half_width = scale * quantile * model_.stretch();
    Real* out = outputs(series);
    out[kPredicted] = mean;
    out[kExpected] = expected_;
    out[kPredictedSd] = scale;
    out[kLower] = mean - half_width;
    out[kUpper] = mean + half_width;
    out[kDof] = prediction.dof;
  }

  // Returns the lanes in which the reading counts.
  STREAMKF_INLINE Mask observe(int series, Mask valid, const Timing& timing) {
    if (forecasting()) {
      frame_.statuses[series] = splat(double(kForecast));
      return splat_mask(false);
    }
    choose(series);
    const Real value = frame_.values[series];
    const Real* out = outputs(series);
    const Mask present = valid & !frame_.is_code & (abs(value) < kInfinity);
    const Mask usable = present & (abs(value) < kLargestValue);
    Mask take = usable, learn = usable;
    if (spec_.robust) screen(value, {expected_, out[kPredictedSd], out[kDof]}, take, learn);
    model_.calibrate(value, expected_, out[kLower], out[kUpper], usable, take);
    model_.observe(value, take, learn);

    const Mask warm = is_number(out[kPredictedSd]) & (taken_ >= spec_.warmup * spec_.learns_noise);
    Real status = where(warm, double(kOk), double(kWarmup));
    status = where(take, status, where(present, double(kOutlier), double(kMissing)));
    status = where(timing.late, double(kLate), status);
    frame_.statuses[series] = where(timing.duplicate, double(kDuplicate), status);
    return usable;
  }

  STREAMKF_INLINE void screen(Real value, const Prediction& prediction, Mask& take, Mask& learn) {
    const Mask present = take;
    const Screening screening = guard_.screen(value, prediction, present);
    if (any(screening.widen)) model_.widen(screening.limit, screening.widen);
    if (any(screening.reopen)) model_.reopen(screening.reopen);
    take &= !screening.hold;
    learn = take & !screening.reopen;
    if (spec_.restartable) {
      const Mask watched = take & (taken_ < spec_.warmup);
      const Mask bad_start = guard_.has_bad_start(value, prediction, watched);
      if (any(bad_start)) restart(bad_start);
    }
    guard_.note(value, present, screening);
  }

  void restart(Mask mask) {
    model_.before_restart();
    for (int i = kFiltersStart; i < start_offset(spec_); ++i) {
      if (i >= spec_.belief_size && i < guard_offset(spec_)) continue;
      frame_.row[i] = where(mask, spec_.initial[i], frame_.row[i]);
    }
  }

  STREAMKF_INLINE void estimate(int series, Mask valid) {
    choose(series);
    const bool floored = spec_.robust && spec_.learns_noise;
    const Signal signal = model_.signal(floored ? guard_.noise_floor() : Real{});
    const Real floor = floored ? guard_.signal_floor() : Real{};
    const Real step_seconds = batch_.clocked ? clock_.step_seconds() : splat(1.0);
    Real* out = outputs(series);
    out[kMean] = where(valid, signal.mean, kNaN);
    out[kSd] = where(valid, sqrt(signal.variance + floor), kNaN);
    out[kRate] = where(is_number(step_seconds), signal.rate, kNaN);
    out[kNoise] = sqrt(signal.noise_variance);
    out[kQuantisationStep] = spec_.robust ? guard_.quantisation_step() : Real{};
    out[kStepSeconds] = step_seconds;
    out[kCode] = out[kNature] = Real{};
    out[kDaily] = splat(kNaN);
  }

  const Shaped& spec_;
  const Batch& batch_;
  Frame& frame_;
  Real& taken_;
  Model model_;
  Clock clock_;
  Guard guard_;
  Real expected_{};
};

}  // namespace streamkf::STREAMKF_ISA
