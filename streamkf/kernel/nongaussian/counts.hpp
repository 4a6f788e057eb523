// The laws of counts. laws.hpp says what a law does.
#pragma once

#include "kernel/math/factor.hpp"
#include "kernel/math/special.hpp"

namespace streamkf::scalar {

using special::LogitBeta;
using special::Psi;

// The ends of an interval that leaves a given `tail` chance on each side.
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
  static constexpr double kTolerance = 1e-9, kMostTerms = 10000;  // A tail to about 9 digits.

  Interval interval(double tail) const {
    const auto [mean, variance] = law().moments();
    if (!(variance < kWideVariance)) {
      const LogitBeta smooth = law().smooth();
      return {law().from_logit(smooth.lower(tail)), law().from_logit(smooth.upper(tail))};
    }
    // By Cantelli's bound, less than the tail of any law lies above `stop`.
    const double sd = sqrt(variance), stop = min(mean + sd / sqrt(tail) + 1, law().most());
    double k = max(std::floor(mean - kSdsBelow * sd), 0.0), chance = std::exp(law().log_density(k));
    double total = chance;
    const auto sum_up_to = [&](double share) {
      for (; total < share && k < stop; ++k) {
        chance *= law().next(k);
        total += chance;
      }
      return k;
    };
    return {sum_up_to(tail), sum_up_to(1 - tail)};  // Braces keep the order.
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
  Interval interval(double tail) const {
    if (!(alpha > beta)) return Counts::interval(tail);
    const Interval failures = Binomial{{}, beta, alpha, trials}.interval(tail);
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

// A count with the variance m + m^2 / size about its mean m, where m / (m + size) is Beta(alpha,
// beta). Its forecast is beta negative binomial.
struct NegativeBinomial : Counts<NegativeBinomial> {
  double alpha, beta, size;

  // The logit of that share is the log of the mean, less that of the size.
  static NegativeBinomial matching(Moments logit, double size) {
    const Binomial share = Binomial::matching(logit, 0);
    return {{}, share.alpha, share.beta, size};
  }

  // A young forecast has a tail too long for a mean or a variance.
  Moments signal() const {
    const double mean = beta > 1 ? size * alpha / (beta - 1) : kNaN;
    return {mean, beta > 2 ? mean * (mean + size) / (beta - 2) : kNaN};
  }
  Moments moments() const {
    const auto [mean, variance] = signal();
    return {mean, noise_variance(mean) + variance * (1 + 1 / size)};
  }
  double noise_variance(double mean) const { return mean * (1 + mean / size); }
  double slope(double mean) const { return mean; }
  double most() const { return kInfinity; }
  double next(double k) const {
    return (size + k) * (alpha + k) / ((k + 1) * (alpha + beta + size + k));
  }

  double log_density(double k) const {
    const double none = log_rising_ratio(beta, alpha, size);
    if (k == 0) return none;
    return none + log_rising_ratio(alpha, beta + size, k) - special::log_beta(size, k) -
           std::log(k);
  }

  // The beta prime law with the same tail, and the same mean and variance if there are any.
  double unit() const { return max(alpha + beta + size - 1, (alpha + beta + size) / 2); }
  LogitBeta smooth() const { return {size * alpha / unit(), beta}; }
  double to_logit(double y) const { return std::log((y + 0.5) / unit()); }
  double from_logit(double t) const { return std::round(unit() * std::exp(t)); }

  Updated updated(double y) const {
    const NegativeBinomial after{{}, alpha + y, beta + size, size};
    const Psi p(after.alpha), q(after.beta);
    return {after.signal(), {std::log(size) + p.mean - q.mean, p.variance + q.variance}};
  }

 private:
  // log(B(a + b, c) / B(a, c)). It is symmetric in b and c, and the smaller loses fewer digits.
  static double log_rising_ratio(double a, double b, double c) {
    return special::log_rising(a, min(b, c)) - special::log_rising(a + max(b, c), min(b, c));
  }
};

}  // namespace streamkf::scalar
