// The laws of a reading that is not Gaussian, given its signal on the scale of a link.
//
// Each is built from the signal's mean and variance, by matching a conjugate prior to them. It then
// gives the reading's predictive distribution, and the signal's moments after the reading. This is
// West, Harrison and Migon's linear Bayes scheme.
#pragma once

#include "kernel/math/factor.hpp"
#include "kernel/math/special.hpp"

namespace streamkf::scalar {

using special::LogitBeta;
using special::Psi;

// The ends of a 95% interval.
struct Interval {
  double lower, upper;
};

// The signal on the data's scale, and after a reading on the link's too.
struct Updated {
  Moments data, link;
};

// The base of laws of counts. `Law` has log_density(k), next(k) = p(k + 1) / p(k), moments(),
// most(), and for a wide one a continuous stand-in smooth(), with to_logit and from_logit.
template <class Law>
struct Counts {
  static constexpr double kWideVariance = 300.0 * 300.0;  // Sums then take thousands of terms.
  static constexpr double kSdsBelow = 8;  // Where the sum starts: a normal has 6e-16 below.
  static constexpr double kSdsAbove = 7;  // By Cantelli's bound, at most 2% of any law lies above.
  static constexpr double kTolerance = 1e-9, kMostTerms = 10000;  // A tail to about 9 digits.

  Interval interval() const {
    const auto [mean, variance] = law().moments();
    if (!(variance < kWideVariance)) {
      const LogitBeta smooth = law().smooth();
      return {law().from_logit(smooth.lower()), law().from_logit(smooth.upper())};
    }
    const double sd = sqrt(variance), stop = min(mean + kSdsAbove * sd + 1, law().most());
    double k = max(std::floor(mean - kSdsBelow * sd), 0.0), chance = std::exp(law().log_density(k));
    double total = chance;
    const auto sum_up_to = [&](double share) {
      for (; total < share && k < stop; ++k) {
        chance *= law().next(k);
        total += chance;
      }
      return k;
    };
    return {sum_up_to(0.025), sum_up_to(0.975)};  // Braces keep the order.
  }

  // Half of the reading's own chance counts to each side.
  double score(double y) const {
    const auto [mean, variance] = law().moments();
    if (!(variance < kWideVariance)) return law().smooth().score(law().to_logit(y));
    const bool above = y > mean;
    double total = 0.5, term = 1, k = y;
    for (int i = 0; i < kMostTerms && term > kTolerance * total && k != (above ? law().most() : 0);
         ++i) {
      term *= above ? law().next(k) : 1 / law().next(k - 1);
      total += term;
      k += above ? 1 : -1;
    }
    return special::score_of(law().log_density(y) + std::log(total), above ? 1 : -1);
  }

 private:
  const Law& law() const { return static_cast<const Law&>(*this); }
};

// A Poisson count, whose rate is Gamma(alpha, beta). Its forecast is negative binomial.
struct Poisson : Counts<Poisson> {
  // A beta prime variable is a gamma one if its second shape is kHuge times the first, or more.
  static constexpr double kHuge = 1e6, kLeastShape = 10;
  double alpha, beta;

  static Poisson matching(Moments link) {
    const double alpha = special::shape_for(link.variance);
    return {{}, alpha, std::exp(Psi(alpha).mean - link.mean)};
  }

  Moments signal() const { return {alpha / beta, alpha / (beta * beta)}; }
  Moments moments() const { return {alpha / beta, alpha / beta * (1 + 1 / beta)}; }
  double noise_variance(double mean) const { return mean; }
  double slope(double mean) const { return mean; }
  double most() const { return kInfinity; }
  double next(double k) const { return (alpha + k) / ((k + 1) * (1 + beta)); }

  double log_density(double k) const {
    const double none = -alpha * std::log1p(1 / beta);
    if (k == 0) return none;
    return none - special::log_beta(alpha, k) - std::log(k) - k * std::log1p(beta);
  }

  double shape() const { return alpha / (1 + beta); }
  LogitBeta smooth() const { return {shape(), kHuge * max(shape(), kLeastShape)}; }
  double unit() const { return smooth().b * (1 + 1 / beta); }
  double to_logit(double y) const { return std::log((y + 0.5) / unit()); }
  double from_logit(double t) const { return std::round(unit() * std::exp(t)); }

  Updated updated(double y) const {
    const Psi psi(alpha + y);
    return {Poisson{{}, alpha + y, beta + 1}.signal(), {psi.mean - std::log1p(beta), psi.variance}};
  }
};

// Successes in so many trials, whose chance is Beta(alpha, beta).
struct Binomial : Counts<Binomial> {
  static constexpr int kMostSteps = 200;  // Of Newton's method. Each moves a log by 1 at most.
  double alpha, beta, trials;

  // Newton's method on the logs of the shapes, with short steps.
  static Binomial matching(Moments link, double trials) {
    double a = (1 + std::exp(link.mean)) / link.variance;
    double b = (1 + std::exp(-link.mean)) / link.variance;
    for (int i = 0; i < kMostSteps; ++i) {
      const Psi p(a), q(b);
      const double variance = p.variance + q.variance, off = p.mean - q.mean - link.mean;
      const double wide = std::log(variance / link.variance) * variance;
      const double determinant = p.variance * q.third + q.variance * p.third;
      const double da = (off * q.third + wide * q.variance) / (determinant * a);
      const double db = (wide * p.variance - off * p.third) / (determinant * b);
      const double size = max(abs(da), abs(db));
      a *= std::exp(-da / max(size, 1.0)), b *= std::exp(-db / max(size, 1.0));
      if (!(size > special::kNewtonTolerance)) break;
    }
    return {{}, a, b, trials};
  }

  Moments share() const {
    const double sum = alpha + beta;
    return {alpha / sum, alpha / sum * (beta / sum) / (sum + 1)};
  }
  Moments signal() const { return {trials * share().mean, trials * trials * share().variance}; }
  Moments moments() const {
    return {trials * share().mean, trials * (alpha + beta + trials) * share().variance};
  }
  double noise_variance(double mean) const { return trials > 0 ? mean * (1 - mean / trials) : 0; }
  double slope(double mean) const { return noise_variance(mean); }
  double most() const { return trials; }
  double next(double k) const {
    return (trials - k) * (alpha + k) / ((k + 1) * (beta + trials - k - 1));
  }

  double log_density(double k) const {
    using special::log_rising;
    return log_rising(alpha, k) + log_rising(beta, trials - k) - log_rising(alpha + beta, trials) -
           special::log_beta(k + 1, trials - k + 1) - std::log1p(trials);
  }

  // The sum of chances starts on the short side.
  Interval interval() const {
    if (alpha <= beta) return Counts::interval();
    const Interval failures = Binomial{{}, beta, alpha, trials}.interval();
    return {trials - failures.upper, trials - failures.lower};
  }

  LogitBeta smooth() const {
    const double kept = (trials - 1) / (alpha + beta + trials);
    return {alpha * kept, beta * kept};
  }
  double to_logit(double y) const { return std::log((y + 0.5) / (trials - y + 0.5)); }
  double from_logit(double t) const { return std::round(trials * special::logistic(t)); }

  Updated updated(double y) const {
    const Binomial after{{}, alpha + y, beta + trials - y, trials};
    const Psi p(after.alpha), q(after.beta);
    return {after.signal(), {p.mean - q.mean, p.variance + q.variance}};
  }
};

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

  Interval interval() const {
    const LogitBeta law{shape, alpha};
    return {beta / shape * std::exp(law.lower()), beta / shape * std::exp(law.upper())};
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
  Interval interval() const {
    return {special::logistic(law_.lower()), special::logistic(law_.upper())};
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

}  // namespace streamkf::scalar
