// The step of one reading in a model that is not Gaussian: a law over components, or a power level.
#pragma once

#include "kernel/nongaussian/laws.hpp"
#include "kernel/nongaussian/linked.hpp"
#include "kernel/nongaussian/stand_in.hpp"
#include "kernel/step/step.hpp"

namespace streamkf::scalar {

class Generalised {
  static constexpr double kMostCount = 0x1p53;    // A double holds every count up to this.
  static constexpr double kReopenedVariance = 1;  // On the link's scale, after a lasting step.
  static constexpr double kLeastShapes = 1e-6;    // A beta law's two, together, must stay above 0.
  static constexpr double kMostDecay = 7;  // A gap leaves a power level a thousandth of its memory.
  static constexpr double kLeastExposure = 1e-130;  // A variance divides by its square.
  static constexpr double kDiffuse = 1e6;  // A signal's variance, in a direction with no reading.
  using Shares = std::pair<Moments, Moments>;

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
    // A wait that was rounded to 0 can't give the first scale.
    present &= !(taken_ <= 0 && is_exponential() && values[0] == 0);

    Status refusal = kOk;
    tick_ = clock_.peek(frame_.time);
    const double old_interval = frame_.row[spec_.belief_size + kInterval];
    if (batch_.values) {
      const bool plain = spec_.series == 1 && spec_.regressors == 0;
      const Timing timing = clock_.read(frame_.time, frame_.arrived, plain ? values[0] : kNaN);
      tick_ = timing.tick;
      refusal = timing.duplicate ? kDuplicate : timing.late ? kLate : kOk;
    }
    if (refusal == kOk && designed && !is_supported(present)) refusal = kInvalid;
    if (refusal == kInvalid && present) spec_.loglik = -kInfinity;
    spec_.was_diffuse = false;
    shows_step_ = refusal == kOk && old_interval == 0 && tick_.unit != 1;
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

    Status status = held_ ? kOutlier : unknown_ || taken_ < spec_.warmup ? kWarmup : kOk;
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

  bool is_exponential() const {
    return spec_.law == Law::kPowerExponential || (spec_.law == Law::kGamma && spec_.law_size == 1);
  }

  bool is_supported(bool present) const {
    if (spec_.law == Law::kBinomial && !is_count(trials_)) return false;
    const double* y = frame_.values;
    if (!present) return true;
    switch (spec_.law) {
      case Law::kBinomial:
        return is_count(*y) && *y <= trials_;
      case Law::kGamma:
      case Law::kPowerExponential:
        return *y < kLargestValue && (*y > 1 / kLargestValue || (*y == 0 && is_exponential()));
      case Law::kBeta:
        return *y > 1 / kLargestValue && *y < 1;
      default:
        return std::all_of(y, y + spec_.series, is_count);
    }
  }

  template <class Given>
  void predict(const Given& law, double y, double* out) const {
    if (!shown_) return;
    if (batch_.output_count) {
      const Interval interval = law.interval(spec_.tail);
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

  template <class Given>
  void estimate(const Given& law, Moments signal, Linked& model, double* out) const {
    estimate(law, signal, out);
    if (is_number(clock_.step_seconds())) out[kRate] = law.slope(signal.mean) * model.rate();
  }

  // Returns the chance of a success, before the reading and after it, if the law is binomial.
  Shares run_linked(int member, bool designed, double y) {
    const NamedLaw named{spec_.law, spec_.law_size, trials_};
    Linked model(spec_, frame_.row + kFiltersStart + member * spec_.members_size, frame_.arena);
    if (designed) model.take_regressors(frame_.regressors + spec_.given_trials);
    model.advance(tick_, shows_step_);
    if (present_ && !shown_) model.start_at(named.suggested_by(y).mean);
    double* out = outputs(member);
    Shares shares{{kNaN, kNaN}, {kNaN, kNaN}};
    if (!present_ && !shown_ && !(designed && taken_ > 0 && !spec_.given_trials)) return shares;

    const Moments before = model.link();
    if (present_ && spec_.vague_variance < kInfinity) {
      const StandIn reading(named, y, before, is_known(before));
      if (reading.is_needed()) return take_stand_in(reading, named, model, y, out);
    }
    if (!is_known(before)) return shares;

    const auto finish = [&](const auto& law) {
      const bool takes = present_ && !held_;
      const Updated after = takes ? law.updated(y) : Updated{law.signal(), {}};
      if (takes) model.revise(after.link);
      estimate(law, after.data, model, out);
      if constexpr (std::is_same_v<decltype(law), const Binomial&>) {
        const Binomial next{{}, law.alpha + y, law.beta + trials_ - y, 0};
        shares = {law.share(), takes ? next.share() : law.share()};
      }
    };
    named.given(before, [&](const auto& law) {
      if (spec_.series == 1) predict(law, y, out);
      if (batch_.trace && present_ && shown_) spec_.loglik += law.log_density(y);
      if (!has_moved(out[kScore])) return finish(law);
      model.move_to(named.suggested_by(y).mean, kReopenedVariance);
      named.given(model.link(), finish);
    });
    return shares;
  }

  bool is_known(Moments link) const { return !(link.variance > spec_.vague_variance); }

  Shares take_stand_in(const StandIn& reading, const NamedLaw& named, Linked& model, double y,
                       double* out) {
    Shares shares{{kNaN, kNaN}, {kNaN, kNaN}};
    const Moments before = model.link();
    unknown_ |= !is_known(before);
    if (is_known(before)) {
      named.given(before, [&](const auto& law) {
        if (spec_.series == 1) predict(law, y, out);
        shares.first = share_of(law);
      });
      out[kScore] = reading.score();
    }
    if (reading.is_news()) {
      model.observe_link(reading.as_normal());
      if (batch_.trace && !is_let_off(before)) spec_.loglik += reading.log_density();
    }
    if (!is_known(model.link())) return shares;
    named.given(model.link(), [&](const auto& law) {
      estimate(law, law.signal(), model, out);
      shares.second = share_of(law);
    });
    return shares;
  }

  // The first reading in each unknown direction counts for nothing, as the first of all does. No
  // more are let off than there are states, or a fit would gain by a huge variance.
  bool is_let_off(Moments link) const {
    const std::size_t states = spec_.states * std::max(spec_.series - 1, 1);
    const bool is_first = link.variance > kDiffuse && batch_.trace->diffuse_steps < states;
    spec_.was_diffuse |= is_first;
    return is_first;
  }

  static Moments share_of(const Binomial& law) { return law.share(); }
  template <class Given>
  static Moments share_of(const Given&) {
    return {kNaN, kNaN};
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
      Shares own{{1, 0}, {1, 0}};
      if (k + 1 < spec_.series) own = run_linked(k, designed, y);
      trials_ -= y;
      const Moments before = times(rests[0], own.first), after = times(rests[1], own.second);
      rests[0] = times(rests[0], {1 - own.first.mean, own.first.variance});
      rests[1] = times(rests[1], {1 - own.second.mean, own.second.variance});
      if (!is_number(after.mean)) continue;
      const double sum = max(before.mean * (1 - before.mean) / before.variance - 1, kLeastShapes);
      const Binomial law{{}, sum * before.mean, sum * (1 - before.mean), total};
      if (is_number(before.mean)) predict(law, y, outputs(k));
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
  bool present_, shown_, held_ = false, unknown_ = false;
  bool shows_step_;  // This reading is the first to show how long a step is.
};

}  // namespace streamkf::scalar
