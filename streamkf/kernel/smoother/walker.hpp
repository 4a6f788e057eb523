// One member's way back along a tape.
//
// Where the filter had settled, the links repeat. The covariance of the coordinates then settles
// too, and from there on only their mean is carried back.
#pragma once

#include "kernel/math/settling.hpp"
#include "kernel/smoother/chain.hpp"
#include "kernel/smoother/replay.hpp"

namespace streamkf::scalar {

// Holds the distribution of the coordinates at some reading.
class Walker {
 public:
  Walker(const Spec& spec, Chain chain)
      : chain(std::move(chain)),
        dense_(*spec.dense),
        invariant_(spec.invariant),
        z_(factor_size(2 * spec.states + spec.unknowns)),
        state_(factor_size(spec.states)),
        joint_(z_.size()),
        column_(2 * spec.states + spec.unknowns) {}

  Chain chain;
  double weight = 0, noise = 0;
  bool state_repeats = false;  // The last two calls of `state` gave the same factor.

  void start(std::size_t t, const Posterior& known, bool will_step) {
    if (will_step || chain.open(t)) chain.own(t, known, z(t));
    last_link_ = nullptr;
    wait_ = 0;
    weight = chain.weight(t);
    noise = chain.noise(t);
  }

  // From reading t to the one before. `trust` is the chance that the member still held at t.
  void step_back(std::size_t t, double trust, double noise_discount, double* lag_cov) {
    const Link link = chain.link(t);
    const Factor<0> later = z(t);
    for (int j = 0; j < later.size(); ++j) later.x(j) *= trust;
    if (lag_cov) report_lag_cov(t, link, lag_cov);
    const bool is_plain = invariant_ && !chain.open(t - 1);
    const bool repeats =
        is_plain && last_link_ && are_same(link.spread(), last_link_, link.spread_size());
    last_link_ = is_plain ? link.spread() : nullptr;
    if (repeats && settled_) {
      carry_mean(link);
    } else {
      carry_all(t, link, repeats);
    }
    // West and Harrison's backward recursion for a discounted precision.
    const double own = chain.noise(t - 1), carried = noise_discount * trust;
    if (own > 0 && noise > 0 && carried < 1) noise = 1 / ((1 - carried) / own + carried / noise);
  }

  // The state is x + U z.
  Factor<0> state(std::size_t t, bool smoothed) {
    const Factor<0> from = chain.filtered(t), result{state_.data(), chain.states()}, own = z(t);
    state_repeats = repeats_last_state(t, smoothed);
    if (chain.open(t)) {
      carry(dense_, chain.loading(t, loading_), own, result.data);
      return result;
    }
    if (!smoothed) return from;
    const int n = from.size();
    if (state_repeats) {
      std::copy_n(from.data, n, result.data);
      add_product(from, own.data, n - 1, result.data);
    } else {
      dense_.multiply(n, from.data, own.data, result.data, work_for(n, n));
    }
    return result;
  }

  // After the step back from t: the shocks, and then the earlier coordinates.
  Factor<0> joint(std::size_t t) { return {joint_.data(), chain.shocks() + chain.size(t - 1)}; }

 private:
  Factor<0> z(std::size_t t) { return {z_.data(), chain.size(t)}; }

  void carry_all(std::size_t t, Link link, bool link_repeats) {
    const Factor<0> later = z(t), both = joint(t);
    carry(dense_, link, later, both.data, {chain.record(t - 1), chain.record(t)});
    Factor<0> earlier = both;
    if (chain.shocks()) {
      earlier_.resize(z_.size());
      earlier = {earlier_.data(), chain.size(t - 1)};
      copy_block(both, chain.shocks(), earlier.size(), earlier, 0);
    }
    settled_ = link_repeats && has_settled(later.covariance(), earlier.covariance(), wait_);
    z_.swap(chain.shocks() ? earlier_ : joint_);
    z_has_moved_ = true;
  }

  void carry_mean(Link link) {
    std::copy_n(link.rest().data, link.rows(), joint_.data());
    dense_.add_product(link.rows(), link.states(), link.column(0), z_.data(), joint_.data());
    std::copy_n(joint_.data() + chain.shocks(), link.states(), z_.data());
  }

  bool repeats_last_state(std::size_t t, bool smoothed) {
    const double* factor = invariant_ && !chain.open(t) ? &chain.filtered(t).d(0) : nullptr;
    const bool repeats = factor && last_factor_ && smoothed == was_smoothed_ &&
                         !(smoothed && z_has_moved_) &&
                         are_same(factor, last_factor_, covariance_size(chain.states()));
    last_factor_ = factor;
    was_smoothed_ = smoothed;
    z_has_moved_ = false;
    return repeats;
  }

  void report_lag_cov(std::size_t t, Link link, double* cov) {
    const int n = chain.states();
    const Factor<0> later = z(t);
    const Link now = chain.loading(t, loading_), before = chain.loading(t - 1, earlier_loading_);
    std::vector<double> own(n), other(n);
    std::fill_n(cov, n * n, 0.0);
    for (int j = 0; j < later.size(); ++j) {
      image_of(now, later, j, own.data());
      image_of(link, later, j, column_.data());
      std::fill(other.begin(), other.end(), 0.0);
      add_product(before, column_.data() + chain.shocks(), before.states() - 1, other.data());
      for (int i = 0; i < n * n; ++i) cov[i] += noise * later.d(j) * own[i / n] * other[i % n];
    }
  }

  const Dense& dense_;
  const bool invariant_;
  std::vector<double> z_, state_, joint_, column_, earlier_;
  Map loading_, earlier_loading_;
  const double *last_link_ = nullptr, *last_factor_ = nullptr;  // in the tape
  double wait_ = 0;
  bool settled_ = false, z_has_moved_ = false, was_smoothed_ = false;
};

}  // namespace streamkf::scalar
