// The default model: small filters side by side, from sluggish to quick, each with its own noise,
// weighted by how well they forecast.
//
// The weights follow Bayes' rule. So that a stream can change its character, each member is lent a
// little weight for each reading and then pays it back; one that can't has no say in the result.
// Errors are scored as Student t with 7 degrees of freedom: one bad reading then can't decide the
// matter, and the density needs no logarithm.
#pragma once

#include "kernel/step/clock.hpp"
#include "kernel/auto/cycle.hpp"
#include "kernel/math/factor.hpp"
#include "kernel/step/noise.hpp"
#include "kernel/auto/calibration.hpp"

namespace streamkf::STREAMKF_ISA {

// One filter of the mixture, as a view of its fields. `Size` is 1 or 2; N is the same or kGeneral.
template <int Size, int N>
struct Member {
  static constexpr int kSize = kMemberState + factor_size(Size);
  static constexpr double kSlowShare = 1e-4;  // a slow level's variance a step, over a deviation's
  static constexpr double kMostFading = 20;   // It leaves 2e-9, which `scale` can divide by.
  Real* data;
  const Candidate& candidate;
  Real offset;  // the daily cycle, or zero
  typename HooksFor<N>::Type hooks;

  Real& weight() const { return data[kMemberWeight]; }
  Noise noise() const { return {data + kMemberNoise}; }
  Factor<N> state() const { return {data + kMemberState, Size, hooks}; }
  Real level() const { return state().x(0) + offset; }
  Real slope() const { return Size == 2 && !candidate.fading ? state().x(Size - 1) : Real{}; }

  STREAMKF_INLINE Moments project(Real* f) const {
    f[0] = splat(1.0);
    if constexpr (Size == 1) return {level(), state().d(0)};
    f[1] = state().u(0, 1);
    return {level(), state().d(0) + state().d(1) * f[1] * f[1]};
  }

  // The noise of an integrated random walk over k steps of u seconds is
  // ratio [k^3/3, k^2/2u; k^2/2u, k/u^2]: one column (k u / 2, 1), and k^3 / 12 on the level.
  STREAMKF_INLINE void advance(const Tick& tick, Real per_unit_squared) const {
    const Real gained = candidate.ratio * tick.steps;
    if constexpr (Size == 1) {
      state().inflate(0, gained);
    } else if (candidate.fading) {
      // The states are the signal and its deviation from a slow level.
      const Real kept = 1.0 / exp(min(candidate.fading * tick.steps, kMostFading));
      state().shear(0, 1, kept - 1.0);
      state().scale(1, kept);
      Real column[] = {splat(1.0), splat(1.0)};
      state().covariance().absorb(candidate.ratio * (1.0 - kept * kept), column, 1);
      state().inflate(0, candidate.ratio * kSlowShare * tick.steps);
    } else {
      if (any(tick.stretch != 1.0)) state().scale(1, tick.stretch);
      state().shear(0, 1, tick.span());
      Real column[] = {0.5 * tick.span(), splat(1.0)};
      state().covariance().absorb(gained * per_unit_squared, column, 1);
      state().inflate(0, gained * tick.steps * tick.steps * (1.0 / 12));
    }
  }
};

template <class Shaped, bool General = false>
class Mixture {
  static constexpr double kNearSteps = 2.5;  // The last value may stand across one lost reading.
  static constexpr double kYoungLentWeight = 0.003;  // Lets in members that need a second reading.
  static constexpr double kLeastTotalScore = 0x1p-900;  // Below it an inverse could overflow.
  static constexpr double kScoreDof = 7;  // The powers in `density` are written out for this.

 public:
  Mixture(const Shaped& spec, Real* belief, Mask young, Arena arena)
      : spec_(spec),
        belief_(belief),
        calibration_(belief + spec.members_size),
        cycle_(belief + spec.members_size),
        young_(young),
        arena_(arena) {}

  Mask settled() const { return splat_mask(true); }
  void before_restart() {
    if constexpr (General) each([](auto member) { member.hooks.cut(&member.state().d(0)); });
  }
  Real stretch() const { return calibration_.stretch(); }
  Real published(Real forecast) const {
    return where(near_, calibration_.forecast(forecast), forecast);
  }
  STREAMKF_INLINE void calibrate(Real value, Real expected, Real lower, Real upper, Mask seen,
                                 Mask taken) {
    calibration_.note(value, expected, lower, upper, seen, taken, young_);
  }

  void choose_series(int) {}
  void take_regressors(const Real*) {}

  void advance(const Tick& tick) {
    cycle_.move_to(tick);
    if constexpr (General) spec_.record_cycle(cycle_.value(), cycle_.rate());
    near_ = tick.steps < kNearSteps;
    const Real per_unit_squared = 1.0 / (tick.unit * tick.unit);
    each([&](auto member) STREAMKF_LAMBDA { member.advance(tick, per_unit_squared); });
  }

  Prediction predict(Real floor) {
    Real dof{};
    each([&](auto member) STREAMKF_LAMBDA {
      const Noise noise = member.noise();
      noise.variance() = max(noise.variance(), floor);
      dof += member.weight() * noise.dof();
    });
    const Moments reading = blend(obs_var(), floor);
    return {reading.mean, where(dof > 0.0, sqrt(reading.variance), kNaN), dof};
  }

  void widen(Real size, Mask mask) {
    each([&](auto member) STREAMKF_LAMBDA {
      const Noise noise = member.noise();
      noise.learn(size * size * noise.variance(), spec_.noise_discount, mask & noise.known());
    });
  }

  void reopen(Mask mask) {
    each([&](auto member) STREAMKF_LAMBDA {
      Real f[2];
      member.state().inflate(0, where(mask, kReopened * (member.project(f).variance + 1.0), 0.0));
    });
  }

  void observe(Real value, Mask take, Mask learn) {
    const Mask yes = splat_mask(true);
    if (kLanes == 1 && !General && any(take & learn & !young_))
      return observe(value, yes, yes, !yes);
    observe(value, take, learn, young_);
  }

  STREAMKF_INLINE void observe(Real value, Mask take, Mask learn, Mask young) {
    const Real lent = where(young, kYoungLentWeight, kLentWeight);
    const double noise_discount = spec_.noise_discount;
    Real scores[kMostCandidates], *score = scores, total{};
    each([&](auto member) STREAMKF_LAMBDA {
      Real f[2];
      const Moments signal = member.project(f);
      const Noise noise = member.noise();
      const Real error = value - signal.mean, variance = signal.variance + obs_var();
      const Real spread = kScoreDof * noise.variance() * variance;
      const Real inverse = inverse_or_zero(spread + error * error), tail = spread * inverse;
      const Real density = sqrt(spread) * inverse * tail * (tail * tail);
      *score = where(noise.known(), (member.weight() + lent) * density, 0.0);
      total += *score++;
      member.state().observe(f, error, obs_var(), take, arena_);
      noise.learn(error * error / variance, noise_discount, learn & is_known(signal, young));
    });
    cycle_.observe(value, take);
    reweigh(scores, lent * total, learn & (total > kLeastTotalScore) & (total < kInfinity));
  }

  Signal signal(Real floor) {
    Real rate{}, noise{}, dof{};
    each([&](auto member) STREAMKF_LAMBDA {
      rate +=
          member.weight() * (member.slope() + (member.candidate.daily ? cycle_.rate() : Real{}));
      noise += member.weight() * max(member.noise().variance(), floor);
      dof += member.noise().dof();
    });
    const Moments signal = blend(0.0, floor);
    const Mask learnt = dof > 0.0;
    return {signal.mean, where(learnt, signal.variance, kNaN), where(learnt, rate, kNaN),
            where(learnt, noise, kNaN)};
  }

 private:
  double obs_var() const {
    if constexpr (General) return spec_.noise_ratio;
    return 1.0;
  }

  template <int Size>
  STREAMKF_INLINE auto member(Real* data, int k) const {
    const Candidate& candidate = spec_.candidates[k];
    const Real offset = candidate.daily ? cycle_.value() : Real{};
    if constexpr (General) {
      return Member<Size, kGeneral>{data, candidate, offset, spec_.hooks(k)};
    } else {
      return Member<Size, Size>{data, candidate, offset, {}};
    }
  }

  template <class Visit>
  STREAMKF_INLINE void each(Visit visit) const {
    Real* data = belief_;
    int k = 0;
    for (; k < spec_.level_count; ++k, data += Member<1, 1>::kSize) visit(member<1>(data, k));
    for (; k < spec_.candidate_count; ++k, data += Member<2, 2>::kSize) visit(member<2>(data, k));
  }

  // The signal plus `obs_var` times the noise, with the members' disagreement added. Their scales
  // are averaged, not their variances: after a gap, one with little weight can have a variance
  // that would swamp the rest, though it hardly moves a quantile of the mixture.
  STREAMKF_INLINE Moments blend(double obs_var, Real floor) const {
    Real mean{}, rounding{}, scale{}, spread{};
    Mask known = splat_mask(false);
    each([&](auto member) STREAMKF_LAMBDA { mean += member.weight() * member.level(); });
    each([&](auto member) STREAMKF_LAMBDA {
      if (!any(member.weight() > 0.0)) return;
      Real f[2];
      const Moments signal = member.project(f);
      const Real noise = max(member.noise().variance(), floor), apart = signal.mean - mean;
      scale += member.weight() * sqrt(noise * (signal.variance + obs_var));
      rounding += member.weight() * apart;  // So that members who agree give their very value.
      spread += member.weight() * apart * apart;
      known |= is_known(signal, young_) & (member.weight() > 0.0);
    });
    return {where(known, mean + rounding, kNaN), scale * scale + spread};
  }

  STREAMKF_INLINE void reweigh(Real* scores, Real owed, Mask mask) {
    Real total{};
    for (int k = 0; k < spec_.candidate_count; ++k) {
      scores[k] = max(scores[k] - owed, 0.0);
      total += scores[k];
    }
    const Real inverse = 1.0 / total;
    each([&](auto member) STREAMKF_LAMBDA {
      member.weight() = where(mask, *scores++ * inverse, member.weight());
    });
  }

  STREAMKF_INLINE Mask is_known(Moments signal, Mask young) const {
    return !(young & (signal.variance > spec_.vague_variance));
  }

  const Shaped& spec_;
  Real* belief_;
  ForecastCalibration calibration_;
  Cycle cycle_;
  Mask young_, near_{};
  Arena arena_;
};

}  // namespace streamkf::STREAMKF_ISA
