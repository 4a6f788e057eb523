// The default model: small filters side by side, from sluggish to quick, each with its own noise,
// weighted by how well they forecast.
//
// The weights follow Bayes' rule. So that a stream can change its character, each member is lent a
// little weight for each reading and then pays it back; one that can't has no say in the result.
// Errors are scored as Student t with 7 degrees of freedom: one bad reading then can't decide the
// matter, and the density needs no logarithm.
#pragma once

#include "clock.hpp"
#include "factor.hpp"
#include "noise.hpp"

namespace streamkf::STREAMKF_ISA {

template <int N>
struct Member {
  static constexpr int kSize = 1 + kNoiseSize + factor_size(N);
  Real* data;
  double ratio;

  Real& weight() const { return data[0]; }
  Noise noise() const { return {data + 1}; }
  Factor<N> state() const { return {data + 1 + kNoiseSize, N}; }
  Real slope() const { return N == 2 ? state().x(N - 1) : Real{}; }

  STREAMKF_INLINE Moments project(Real* f) const {
    const Real design[] = {splat(1.0), Real{}};
    return state().project(design, f);
  }

  // The noise of an integrated random walk over k steps of u seconds is
  // ratio [k^3/3, k^2/2u; k^2/2u, k/u^2]: one column (k u / 2, 1), and k^3 / 12 on the level.
  STREAMKF_INLINE void advance(const Tick& tick, Real per_unit_squared) const {
    const Real gained = ratio * tick.steps;
    if constexpr (N == 1) {
      state().d(0) += gained;
    } else {
      if (any(tick.stretch != 1.0)) state().scale(1, tick.stretch);
      state().shear(0, tick.span());
      Real column[] = {0.5 * tick.span(), splat(1.0)};
      state().covariance().absorb(gained * per_unit_squared, column, 1);
      state().d(0) += gained * tick.steps * tick.steps * (1.0 / 12);
    }
  }
};

class Mixture {
 public:
  Mixture(const Spec& spec, Real* belief, Mask young, Arena arena)
      : spec_(spec), belief_(belief), young_(young), arena_(arena) {}

  void choose_series(int) {}
  void take_regressors(const Real*) {}

  void advance(const Tick& tick) {
    const Real per_unit_squared = 1.0 / (tick.unit * tick.unit);
    each([&](auto member) { member.advance(tick, per_unit_squared); });
  }

  Prediction predict(Real floor) {
    Real dof{};
    each([&](auto member) {
      const Noise noise = member.noise();
      noise.variance() = max(noise.variance(), floor);
      dof += member.weight() * noise.dof();
    });
    const Moments reading = blend(1.0, floor);
    return {reading.mean, where(dof > 0.0, sqrt(reading.variance), kNaN), dof};
  }

  void widen(Real size, Mask mask) {
    each([&](auto member) {
      const Noise noise = member.noise();
      noise.learn(size * size * noise.variance(), spec_.noise_discount, mask & noise.known());
    });
  }

  void reopen(Mask mask) {
    each([&](auto member) {
      Real f[2];
      member.state().d(0) += where(mask, kReopened * (member.project(f).variance + 1.0), 0.0);
    });
  }

  void observe(Real value, Mask take, Mask learn) {
    // Young streams lend more, to let in the members that needed a second reading.
    const Real lent = where(young_, 0.003, 1e-4);
    Real scores[kMostCandidates], *score = scores, total{};
    each([&](auto member) {
      Real f[2];
      const Moments signal = member.project(f);
      const Noise noise = member.noise();
      const Real error = value - signal.mean, variance = signal.variance + 1.0;
      const Real precision = inverse_or_zero(noise.variance() * variance);
      const Real tail = 7.0 / (7.0 + error * error * precision), squared = tail * tail;
      const Real density = sqrt(precision) * squared * squared;
      *score = where(noise.known(), (member.weight() + lent) * density, 0.0);
      total += *score++;
      member.state().observe(f, error, 1.0, take, arena_);
      noise.learn(error * error / variance, spec_.noise_discount, learn & is_known(signal));
    });
    reweigh(scores, lent * total, learn & (total > 0x1p-900) & (total < kInfinity));
  }

  Signal signal(Real floor) {
    Real rate{}, noise{}, dof{};
    each([&](auto member) {
      rate += member.weight() * member.slope();
      noise += member.weight() * max(member.noise().variance(), floor);
      dof += member.noise().dof();
    });
    const Moments signal = blend(0.0, floor);
    const Mask learnt = dof > 0.0;
    return {signal.mean, where(learnt, signal.variance, kNaN), where(learnt, rate, kNaN),
            where(learnt, noise, kNaN)};
  }

 private:
  template <class Visit>
  STREAMKF_INLINE void each(Visit visit) const {
    Real* data = belief_;
    for (int k = 0; k < spec_.candidate_count; ++k) {
      const Candidate& candidate = spec_.candidates[k];
      if (candidate.states == 1) {
        visit(Member<1>{data, candidate.ratio});
        data += Member<1>::kSize;
      } else {
        visit(Member<2>{data, candidate.ratio});
        data += Member<2>::kSize;
      }
    }
  }

  // The signal plus `obs_var` times the noise, with the members' disagreement added. Their scales
  // are averaged, not their variances: after a gap, one with little weight can have a variance
  // that would swamp the rest, though it hardly moves a quantile of the mixture.
  STREAMKF_INLINE Moments blend(double obs_var, Real floor) const {
    Real mean{}, rounding{}, scale{}, spread{};
    Mask known = splat_mask(false);
    each([&](auto member) { mean += member.weight() * member.state().x(0); });
    each([&](auto member) {
      if (!any(member.weight() > 0.0)) return;
      Real f[2];
      const Moments signal = member.project(f);
      const Real noise = max(member.noise().variance(), floor), apart = signal.mean - mean;
      scale += member.weight() * sqrt(noise * (signal.variance + obs_var));
      rounding += member.weight() * apart;  // So that members who agree give their very value.
      spread += member.weight() * apart * apart;
      known |= is_known(signal) & (member.weight() > 0.0);
    });
    return {where(known, mean + rounding, kNaN), scale * scale + spread};
  }

  STREAMKF_INLINE void reweigh(Real* scores, Real owed, Mask mask) {
    Real total{};
    for (int k = 0; k < spec_.candidate_count; ++k) total += scores[k] = max(scores[k] - owed, 0.0);
    const Real inverse = 1.0 / total;
    each([&](auto member) { member.weight() = where(mask, *scores++ * inverse, member.weight()); });
  }

  Mask is_known(Moments signal) const {
    return !(young_ & (signal.variance > spec_.vague_variance));
  }

  const Spec& spec_;
  Real* belief_;
  Mask young_;
  Arena arena_;
};

}  // namespace streamkf::STREAMKF_ISA
