// The step of one reading in a model that is not Gaussian: a law over components, or a power level.
#pragma once

#include "kernel/nongaussian/laws.hpp"
#include "kernel/smoother/session.hpp"
#include "kernel/step/step.hpp"

namespace streamkf::scalar {

// A linear filter on the scale of a link. Its noise fields stay 1 and infinity, which is "known".
class Linked : public Linear<0> {
  static constexpr double kFarthest = 240;  // A signal. Its exp, 2e104, is just past kLargestValue.
  static constexpr double kLeastVariance = 1e-30;  // Of the signal, since the laws divide by it.

 public:
  Linked(const Spec& spec, double* belief, Arena arena) : Linear(spec, belief, false, arena) {}

  void take_regressors(const double* x) {
    for (int r = 0; spec_.transition.data && r < spec_.regressors - spec_.given_trials; ++r) {
      design_[spec_.inputs[r]] = x[r];
    }
    components().take_regressors(x);
    const double* reach = extras();
    for (int b = 0; b < spec_.block_count; ++b) {
      const Block& block = spec_.block(b);
      for (int k = 0; block.shape == Shape::kRegression && k < block.size; ++k, ++reach) {
        double& variance = state_.d(block.start + k);
        if (!block.has_prior && *reach > 0) variance = min(variance, block.ceiling / *reach);
      }
    }
  }

  // A slope's own prior is for a step, whose length shows only at the `second` reading.
  void advance(const Tick& tick, bool second) {
    if (spec_.transition.data) {
      return Matrices<0>{spec_.transition.data, spec_.state_factor.data, state_, spec_.spans}
          .advance(tick, arena_);
    }
    for (int b = 0; b < spec_.block_count; ++b) {
      const Block& block = spec_.block(b);
      if (!second || block.shape != Shape::kTrend || block.has_prior) continue;
      for (int k = 1; k < block.size; ++k) {
        state_.scale(block.start + k, std::pow(tick.unit * tick.stretch, -k));
      }
    }
    components().advance(tick, arena_);
  }

  Moments link() {
    const Moments signal = project();
    return {std::clamp(signal.mean, -kFarthest, kFarthest), max(signal.variance, kLeastVariance)};
  }

  double rate() { return components().rate(); }
  const double* design() { return design_; }

  // Puts the signal here, and adds to its variance.
  void move_to(double target, double variance) {
    const double shift = target - project().mean;
    for (int j = 0; j < state_.size(); ++j) {
      state_.x(j) += shift * spec_.jump[j];
      projected_[j] = spec_.jump[j];
    }
    state_.covariance().absorb(variance, projected_, state_.size() - 1);
  }

  // With g = P h / q:  x += g (f' - f);  P += g g' (q' - q)
  void revise(Moments after) {
    const Moments before = project();
    const double q = before.variance;
    if (!(q > kLeastVariance)) return;
    const int n = state_.size();
    Arena arena = arena_;
    double* gain = arena.take(n);
    std::copy_n(&projected_[0], n, gain);
    state_.spread(gain);
    for (int j = 0; j < n; ++j) gain[j] /= q;
    for (int j = 0; j < n; ++j) state_.x(j) += gain[j] * (after.mean - before.mean);
    if (after.variance < q) {
      state_.observe(projected_, 0.0, q * after.variance / (q - after.variance), true, arena);
    } else {
      state_.covariance().absorb(after.variance - q, gain, n - 1);
    }
  }
};

class Generalised {
  static constexpr double kMostCount = 0x1p53;  // A double holds every count up to this.
  static constexpr double kMostLogit = 30;  // A share 1e-13 from 1, which would soon round to it.
  static constexpr double kReopenedVariance = 1;  // On the link's scale, after a lasting step.
  static constexpr double kLeastShapes = 1e-6;    // A beta law's two, together, must stay above 0.
  static constexpr double kMostDecay = 7;  // A gap leaves a power level a thousandth of its memory.
  static constexpr double kLeastExposure = 1e-130;  // A variance divides by its square.

 public:
  Generalised(const Session& spec, const Batch& batch, Frame& frame)
      : spec_(spec),
        batch_(batch),
        frame_(frame),
        taken_(frame.row[kTaken]),
        clock_(frame.row + spec.belief_size),
        run_(frame.row[guard_offset(spec) + kRun]) {}

  // Returns whether the row is to be kept.
  bool run() {
    std::fill_n(frame_.outputs, spec_.series * kOutputCount, kNaN);
    const double* values = frame_.values;
    bool designed = true, present = batch_.values != nullptr;
    for (int r = 0; r < spec_.regressors; ++r) {
      designed &= abs(frame_.regressors[r]) < kLargestRegressor;
    }
    trials_ = spec_.given_trials ? frame_.regressors[0] : spec_.law_size;
    for (int k = 0; present && k < spec_.series; ++k) present = abs(values[k]) < kInfinity;
    if (spec_.law == Law::kMultinomial) {
      trials_ = 0;
      for (int k = 0; present && k < spec_.series; ++k) trials_ += values[k];
      if (!present) trials_ = 1;
    }
    present &= designed;

    Status refusal = kOk;
    tick_ = clock_.peek(frame_.time);
    if (batch_.values) {
      const bool plain = spec_.series == 1 && spec_.regressors == 0;
      const Timing timing = clock_.read(frame_.time, frame_.arrived, plain ? values[0] : kNaN);
      tick_ = timing.tick;
      refusal = timing.duplicate ? kDuplicate : timing.late ? kLate : kOk;
    }
    if (refusal == kOk && designed && !is_supported(present)) refusal = kInvalid;
    if (taken_ == kUnstarted || refusal != kOk) tick_ = Tick::of_steps(0, tick_.unit);
    taken_ = max(taken_, 0.0);
    present_ = present && refusal == kOk;
    shown_ = designed && refusal != kInvalid && (taken_ > 0 || !spec_.restartable);

    if (spec_.law == Law::kMultinomial) {
      run_multinomial(designed);
    } else if (spec_.law == Law::kPowerPoisson || spec_.law == Law::kPowerExponential) {
      run_power();
    } else {
      run_linked(0, designed, present_ ? values[0] : kNaN);
    }

    Status status = held_ ? kOutlier : taken_ < spec_.warmup ? kWarmup : kOk;
    status = refusal != kOk ? refusal : !batch_.values ? kForecast : present_ ? status : kMissing;
    taken_ += present_;
    for (int k = 0; k < spec_.series; ++k) {
      double* out = outputs(k);
      if (refusal != kOk) std::fill(out + kPredicted, out + kNoise, kNaN);
      out[kDof] = kInfinity;
      out[kStepSeconds] = clock_.step_seconds();
      frame_.statuses[k] = status;
    }
    return batch_.values && refusal == kOk;
  }

 private:
  double* outputs(int series) const { return frame_.outputs + series * kOutputCount; }
  static bool is_count(double y) { return y >= 0 && y <= kMostCount && y == std::floor(y); }

  bool is_supported(bool present) const {
    if (spec_.law == Law::kBinomial && !is_count(trials_)) return false;
    const double* y = frame_.values;
    if (!present) return true;
    switch (spec_.law) {
      case Law::kBinomial:
        return is_count(*y) && *y <= trials_;
      case Law::kGamma:
      case Law::kPowerExponential:
        return *y < kLargestValue &&
               (*y > 1 / kLargestValue || (*y == 0 && spec_.law_size == 1 && taken_ > 0));
      case Law::kBeta:
        return *y > 1 / kLargestValue && *y < 1;
      default:
        return std::all_of(y, y + spec_.series, is_count);
    }
  }

  // Roughly where one reading would put the signal.
  double link_of(double y) const {
    if (spec_.law == Law::kPoisson) return std::log(y + 0.5);
    if (spec_.law == Law::kGamma) return std::log(max(y, 1 / kLargestValue));
    if (spec_.law == Law::kBeta) return std::log(y / (1 - y));
    return std::log((y + 0.5) / (trials_ - y + 0.5));
  }

  template <class Act>
  void with_law(Moments link, Act act) const {
    if (spec_.law == Law::kPoisson) return act(Poisson::matching(link));
    if (spec_.law == Law::kGamma) return act(Gamma::matching(link, spec_.law_size));
    link.mean = std::clamp(link.mean, -kMostLogit, kMostLogit);
    if (spec_.law == Law::kBeta) return act(Beta(link, spec_.law_size));
    act(Binomial::matching(link, trials_));
  }

  template <class Given>
  void predict(const Given& law, double y, double* out) const {
    if (!shown_) return;
    if (batch_.output_count) {
      const Interval interval = law.interval();
      out[kPredicted] = law.moments().mean;
      out[kPredictedSd] = sqrt(law.moments().variance);
      out[kLower] = interval.lower;
      out[kUpper] = interval.upper;
    }
    if (present_ && (spec_.robust || batch_.output_count > kScore)) out[kScore] = law.score(y);
  }

  // Holds back a wild reading. Returns true at the third in a row, when the signal has moved.
  bool has_moved(double score) {
    if (!spec_.robust || !present_) return false;
    const double side = score > kWildScore ? 1 : score < -kWildScore ? -1 : 0;
    run_ = side * run_ > 0 ? run_ + side : side;
    const bool lasting = abs(run_) >= kLastingRun;
    if (lasting) run_ = 0;
    held_ = run_ != 0;
    return lasting;
  }

  template <class Given>
  void estimate(const Given& law, Moments signal, double* out) const {
    out[kMean] = signal.mean;
    out[kSd] = sqrt(signal.variance);
    out[kNoise] = sqrt(law.noise_variance(signal.mean));
    out[kPull] = (signal.mean - out[kPredicted]) / out[kPredictedSd];
  }

  // Returns the chance of a success, before the reading and after it, if the law is binomial.
  std::pair<Moments, Moments> run_linked(int member, bool designed, double y) {
    Linked model(spec_, frame_.row + kFiltersStart + member * spec_.members_size, frame_.arena);
    if (designed) model.take_regressors(frame_.regressors + spec_.given_trials);
    model.advance(tick_, taken_ == 1 && tick_.steps > 0);
    if (spec_.record) std::copy_n(model.design(), spec_.states, spec_.record + TapeLayout::kDesign);
    if (present_ && !shown_) model.move_to(link_of(y), 0);
    double* out = outputs(member);
    std::pair<Moments, Moments> shares{{kNaN, kNaN}, {kNaN, kNaN}};
    if (!present_ && !shown_ && !(designed && taken_ > 0 && !spec_.given_trials)) return shares;

    const auto finish = [&](const auto& law) {
      const bool takes = present_ && !held_;
      const Updated after = takes ? law.updated(y) : Updated{law.signal(), {}};
      if (takes) model.revise(after.link);
      estimate(law, after.data, out);
      if (is_number(clock_.step_seconds())) out[kRate] = law.slope(out[kMean]) * model.rate();
      if constexpr (std::is_same_v<decltype(law), const Binomial&>) {
        const Binomial next{{}, law.alpha + y, law.beta + trials_ - y, 0};
        shares = {law.share(), takes ? next.share() : law.share()};
      }
    };
    with_law(model.link(), [&](const auto& law) {
      if (spec_.series == 1) predict(law, y, out);
      if (batch_.trace && present_ && shown_) spec_.loglik += law.log_density(y);
      if (!has_moved(out[kScore])) return finish(law);
      model.move_to(link_of(y), kReopenedVariance);
      with_law(model.link(), finish);
    });
    return shares;
  }

  // Each category is binomial among what the ones before it have left. Its share is a product of
  // independent beta variables, and its forecast is from the one beta law with the same moments.
  void run_multinomial(bool designed) {
    const double total = trials_;
    Moments rests[2] = {{1, 0}, {1, 0}};
    const auto times = [](Moments a, Moments b) -> Moments {
      return {a.mean * b.mean,
              a.variance * (b.variance + b.mean * b.mean) + a.mean * a.mean * b.variance};
    };
    for (int k = 0; k < spec_.series; ++k) {
      const double y = present_ ? frame_.values[k] : 0;
      std::pair<Moments, Moments> own{{1, 0}, {1, 0}};
      if (k + 1 < spec_.series) own = run_linked(k, designed, y);
      trials_ -= y;
      const Moments before = times(rests[0], own.first), after = times(rests[1], own.second);
      rests[0] = times(rests[0], {1 - own.first.mean, own.first.variance});
      rests[1] = times(rests[1], {1 - own.second.mean, own.second.variance});
      if (!is_number(after.mean)) continue;
      const double sum = max(before.mean * (1 - before.mean) / before.variance - 1, kLeastShapes);
      const Binomial law{{}, sum * before.mean, sum * (1 - before.mean), total};
      predict(law, y, outputs(k));
      estimate(law, {total * after.mean, total * total * after.variance}, outputs(k));
      outputs(k)[kRate] = kNaN;
    }
  }

  // The state is the mean and variance of a gamma variable: the rate of events. It starts flat.
  void run_power() {
    const Factor<1> state{frame_.row + kStateStart, 1};
    double &mean = state.x(0), &variance = state.d(0);
    const Block& block = spec_.blocks[0];
    const double decay = block.decay_per_step * tick_.steps + block.decay_per_second * tick_.span();
    const double kept = taken_ > 0 ? std::exp(-min(decay, kMostDecay)) : 0.0;
    double beta = taken_ > 0 ? max(kept * mean / variance, kLeastExposure) : 0.0;
    double alpha = kept * mean * mean / variance + 1 - kept;
    if (spec_.record) spec_.record[TapeLayout::kDesign] = 1;
    if (!present_ && taken_ == 0) return;

    const double y = present_ ? frame_.values[0] : kNaN;
    double* out = outputs(0);
    const auto take = [&](auto law, double events, double exposure) {
      predict(law, y, out);
      if (batch_.trace && present_ && shown_) spec_.loglik += law.log_density(y);
      if (has_moved(out[kScore])) law.alpha = 1, law.beta = 0;
      if (present_ && !held_) law.alpha += events, law.beta += exposure;
      estimate(law, law.signal(), out);
      alpha = law.alpha, beta = max(law.beta, kLeastExposure);
    };
    if (spec_.law == Law::kPowerPoisson) {
      take(Poisson{{}, alpha, beta}, y, 1);
    } else {
      take(Gamma{alpha, beta, 1}, 1, y);
    }
    mean = alpha / beta;
    variance = mean / beta;
  }

  const Session& spec_;
  const Batch& batch_;
  Frame& frame_;
  double& taken_;
  Clock clock_;
  double& run_;
  Tick tick_;
  double trials_;
  bool present_, shown_, held_ = false;
};

}  // namespace streamkf::scalar
