// The laws of a reading that is not Gaussian, given its signal on the scale of a link.
//
// Each is built from the signal's mean and variance, by matching a conjugate prior to them. It then
// gives the reading's predictive distribution, and the signal's moments after the reading. This is
// West, Harrison and Migon's linear Bayes scheme.
#pragma once

#include "kernel/nongaussian/counts.hpp"
#include "kernel/step/spec.hpp"

namespace streamkf::scalar {

// A gamma reading of a known shape, one over whose mean is Gamma(alpha, beta).
struct Gamma {
  static constexpr double kZeroScore = -2;  // A wait of 0 was rounded: short, but not rare.
  double alpha, beta, shape;

  static Gamma matching(Moments link, double shape) {
    const double alpha = special::shape_for(link.variance);
    return {alpha, std::exp(Psi(alpha).mean + link.mean), shape};
  }

  // A young forecast has tails too long for a mean or a variance.
  Moments signal() const {
    const double mean = alpha > 1 ? beta / (alpha - 1) : kNaN;
    return {mean, alpha > 2 ? mean * mean / (alpha - 2) : kNaN};
  }
  Moments moments() const {
    const auto [mean, variance] = signal();
    return {mean, variance + (mean * mean + variance) / shape};
  }
  double noise_variance(double mean) const { return mean * mean / shape; }
  double slope(double mean) const { return mean; }

  double log_density(double y) const {
    if (y == 0) return std::log(alpha / beta);
    return LogitBeta{shape, alpha}.log_density(std::log(shape * y / beta)) - std::log(y);
  }

  Interval interval(double tail) const {
    const LogitBeta law{shape, alpha};
    return {beta / shape * std::exp(law.lower(tail)), beta / shape * std::exp(law.upper(tail))};
  }

  double score(double y) const {
    return y == 0 ? kZeroScore : LogitBeta{shape, alpha}.score(std::log(shape * y / beta));
  }

  Updated updated(double y) const {
    const Gamma after{alpha + shape, beta + shape * y, shape};
    const Psi psi(after.alpha);
    return {after.signal(), {std::log(after.beta) - psi.mean, psi.variance}};
  }
};

// A share that is Beta(precision m, precision (1 - m)), where the logit of m is normal. No prior is
// conjugate, so moments come by quadrature, and the forecast is the beta law that has them.
class Beta {
  static constexpr int kNodes = 41;            // Of the trapezoid rule. Each costs a beta density.
  static constexpr double kNodeSpacing = 0.4;  // Sds, so the nodes reach 8 to each side.
  static constexpr int kMostSteps = 100, kDampingSteps = 10;  // Steps shrink, so they can't cycle.
  static constexpr double kCentred = 1e-3;  // A squared step, in variances: 0.03 sd is enough.
  static constexpr double kLeastNarrowing = 0.01;  // Of the variance, if one node takes all.

 public:
  Beta(Moments link, double precision) : link_(link), precision_(precision) {
    signal_ = integrate(link, [](double) { return 0.0; }).data;
    const double sum = signal_.mean * (1 - signal_.mean) / moments().variance - 1;
    law_ = {sum * signal_.mean, sum * (1 - signal_.mean)};
  }

  Moments signal() const { return signal_; }
  Moments moments() const {
    const double share = precision_ / (precision_ + 1);
    return {signal_.mean, noise_variance(signal_.mean) + share * signal_.variance};
  }
  double noise_variance(double mean) const { return slope(mean) / (precision_ + 1); }
  double slope(double mean) const { return mean * (1 - mean); }
  double log_density(double y) const { return law_.log_density(logit(y)) - std::log(slope(y)); }
  double score(double y) const { return law_.score(logit(y)); }
  Interval interval(double tail) const {
    return {special::logistic(law_.lower(tail)), special::logistic(law_.upper(tail))};
  }

  // The nodes are centred by Fisher scoring, and then once more by the moments that they give.
  Updated updated(double y) const {
    const double seen = logit(y);
    Moments around = link_;
    for (int i = 0; i < kMostSteps; ++i) {
      const LogitBeta law = given(around.mean);
      const Psi p(law.a), q(law.b);
      const double gain = law.a * law.b / precision_;
      around.variance = 1 / (1 / link_.variance + gain * gain * (p.variance + q.variance));
      const double pull = (link_.mean - around.mean) / link_.variance;
      const double step = around.variance * (gain * (seen - p.mean + q.mean) + pull);
      around.mean += std::clamp(step, -1.0, 1.0) / (1 + i / kDampingSteps);
      if (!(step * step > kCentred * around.variance)) break;
    }
    const auto likelihood = [&](double link) { return given(link).log_density(seen); };
    const Moments first = integrate(around, likelihood).link;
    return integrate({first.mean, max(first.variance, kLeastNarrowing * around.variance)},
                     likelihood);
  }

 private:
  static double logit(double y) { return std::log(y / (1 - y)); }

  LogitBeta given(double link) const {
    return {precision_ * special::logistic(link), precision_ * special::logistic(-link)};
  }

  template <class Likelihood>
  Updated integrate(Moments around, Likelihood likelihood) const {
    double links[kNodes], weights[kNodes], total = 0;
    for (int i = 0; i < kNodes; ++i) {
      links[i] = around.mean + kNodeSpacing * (i - kNodes / 2) * sqrt(around.variance);
      const double off = links[i] - link_.mean;
      weights[i] = likelihood(links[i]) - off * off / (2 * link_.variance);
    }
    const double most = *std::max_element(weights, weights + kNodes);
    for (double& weight : weights) weight = std::exp(weight - most);
    for (const double weight : weights) total += weight;
    const auto moments_of = [&](const double* values) {
      Moments found{};
      for (int i = 0; i < kNodes; ++i) found.mean += weights[i] / total * values[i];
      for (int i = 0; i < kNodes; ++i) {
        found.variance += weights[i] / total * (values[i] - found.mean) * (values[i] - found.mean);
      }
      return found;
    };
    const Moments link = moments_of(links);
    for (double& each : links) each = special::logistic(each);
    return {moments_of(links), link};
  }

  Moments link_, signal_;
  double precision_;
  LogitBeta law_;
};

// Of a signal about what one reading suggests, before that reading: a factor of 150 for each sd.
constexpr double kLooseVariance = 25;

// The law that a model names, for one reading.
struct NamedLaw {
  static constexpr double kFarthest = 240;  // A signal. Its exp, 2e104, is just past kLargestValue.
  static constexpr double kLeastVariance = 1e-30;  // Of the signal, since the laws divide by it.
  static constexpr double kMostLogit = 30;  // A share 1e-13 from 1, which would soon round to it.
  Law law;
  double size, trials;

  // Calls `act` with the law whose signal has these moments.
  template <class Act>
  void given(Moments link, Act act) const {
    link = {std::clamp(link.mean, -kFarthest, kFarthest), max(link.variance, kLeastVariance)};
    if (law == Law::kPoisson) return act(Poisson::matching(link));
    if (law == Law::kGamma) return act(Gamma::matching(link, size));
    if (law == Law::kNegativeBinomial) link.mean += std::log(size);
    link.mean = std::clamp(link.mean, -kMostLogit, kMostLogit);
    if (law == Law::kNegativeBinomial) return act(NegativeBinomial::matching(link, 1 / size));
    if (law == Law::kBeta) return act(Beta(link, size));
    act(Binomial::matching(link, trials));
  }

  // Roughly where one reading alone puts the signal, and with what variance.
  Moments suggested_by(double y) const {
    if (law == Law::kGamma) return {std::log(max(y, 1 / kLargestValue)), Psi(size).variance};
    if (law == Law::kBeta) {
      const double gain = size * y * (1 - y);
      const double spread = Psi(size * y).variance + Psi(size * (1 - y)).variance;
      return {std::log(y / (1 - y)), 1 / (gain * gain * spread)};
    }
    const double hits = y + 0.5, misses = trials - y + 0.5;
    if (has_trials()) return {std::log(hits / misses), 1 / hits + 1 / misses};
    return {std::log(hits), 1 / hits + (law == Law::kPoisson ? 0 : size)};
  }

  // A reading at an end of the support says only that the signal is low (-1), or high (1).
  double side_of(double y) const { return y == 0 ? -1 : has_trials() && y == trials ? 1 : 0; }

  // Whether it can say nothing of where an unknown signal lies: no trials, or a wait rounded to 0.
  bool is_blank(double y) const {
    return has_trials() ? trials == 0 : law == Law::kGamma && y == 0;
  }

 private:
  bool has_trials() const { return law == Law::kBinomial || law == Law::kMultinomial; }
};

}  // namespace streamkf::scalar
