// The special functions that the generalised models need.
#pragma once

#include <algorithm>
#include <cmath>

namespace streamkf::special {

// The chance beyond each end of a 95% interval, and the normal score there.
constexpr double kUsualTail = 0.025, kUsualScore = 1.959963984540054;
constexpr double kNewtonTolerance = 1e-6;  // A relative step. It leaves an error near its square.
constexpr int kMostNewtonSteps = 50;       // It only bounds the time.

inline double log_gamma(double x) {
  int sign;
  return lgamma_r(x, &sign);
}

// log(Gamma(a + b) / Gamma(a)), which keeps its digits when a is huge.
inline double log_rising(double a, double b) {
  constexpr double kStirlingFrom = 1e4;  // The first term left out is then below 3e-15.
  if (a < kStirlingFrom) return log_gamma(a + b) - log_gamma(a);
  return (a - 0.5) * std::log1p(b / a) + b * (std::log(a + b) - 1) - b / (12 * a * (a + b));
}

inline double log_beta(double a, double b) {
  return log_gamma(std::min(a, b)) - log_rising(std::max(a, b), std::min(a, b));
}

inline double softplus(double x) { return std::max(x, 0.0) + std::log1p(std::exp(-std::fabs(x))); }
inline double logistic(double x) { return 1 / (1 + std::exp(-x)); }

// The digamma function and its first two derivatives: the cumulants of a gamma variable's log.
struct Psi {
  static constexpr double kSeriesFrom = 10;  // The first term left out of `mean` is then 8e-16.
  double mean = 0, variance = 0, third = 0;

  explicit Psi(double x) {
    for (; x < kSeriesFrom; ++x) {
      const double r = 1 / x;
      mean -= r, variance += r * r, third -= 2 * r * r * r;
    }
    constexpr double kBernoulli[] = {1.0 / 6,   -1.0 / 30, 1.0 / 42,
                                     -1.0 / 30, 5.0 / 66,  -691.0 / 2730};
    const double r = 1 / x;
    mean += std::log(x) - r / 2, variance += r + r * r / 2, third -= r * r + r * r * r;
    double power = r * r;
    for (int k = 0; k < 6; ++k, power *= r * r) {
      mean -= kBernoulli[k] * (0.5 / (k + 1)) * power;
      variance += kBernoulli[k] * power * r;
      third -= kBernoulli[k] * (2 * k + 3) * power * r * r;
    }
  }
};

// The gamma shape whose log has this variance. Its reciprocal is nearly linear in the shape.
inline double shape_for(double variance) {
  constexpr double kSeriesBelow = 1e-3;  // The series is then good to 12 digits.
  if (variance < kSeriesBelow) return 1 / variance + 0.5 - variance / 12;
  double shape = variance < 3 ? 1 / variance + 0.5 - variance / 20 : 1 / std::sqrt(variance - 1);
  for (int i = 0; i < kMostNewtonSteps; ++i) {
    const Psi psi(shape);
    const double step = psi.variance * (1 - psi.variance / variance) / psi.third;
    shape += step;
    if (std::fabs(step) < kNewtonTolerance * shape) break;
  }
  return shape;
}

// The size that a standard normal passes with a chance of at most a half, given by its log.
inline double normal_beyond(double log_chance) {
  constexpr double kFar = 30, kHuge = 1e300;  // Sds: short of a tail's underflow, and of infinity.
  const double square = std::max(-2 * log_chance, 2 * M_LN2), t = std::sqrt(square);
  if (!(t < kFar)) return t - std::log(2.5066282746310002 * std::min(t, kHuge)) / t;
  double z = std::max(t - 2.2 / (0.7 + t), 0.0);
  for (int i = 0; i < 3; ++i) {
    const double tail = std::erfc(z * M_SQRT1_2) / 2;
    z += (std::log(tail) + square / 2) * tail / (0.3989422804014327 * std::exp(-z * z / 2));
  }
  return z;
}

// The normal score of what has this log chance on its own `side`: -1 below, or 1 above.
inline double score_of(double log_tail, double side) {
  constexpr double kLeastRest = 1e-16;  // A chance that can just be told from 1.
  if (log_tail < -M_LN2) return side * normal_beyond(log_tail);
  return -side * normal_beyond(std::log(std::max(-std::expm1(log_tail), kLeastRest)));
}

// The logit of a beta variable. Gamma, beta prime and Student laws are this on other scales.
struct LogitBeta {
  // Above this shape the continued fraction is long, and three cumulants give five digits of a sd.
  static constexpr double kNarrowShape = 1e5;
  static constexpr double kSkewReach = 20;  // Sds. The skew's term stops, so scores keep rising.
  static constexpr double kTolerance = 1e-12, kMostTerms = 5000;  // 12 digits, in bounded time.
  double a, b;

  double log_density(double t) const {
    return -a * softplus(-t) - b * softplus(t) - log_beta(a, b);
  }

  double score(double t) const {
    if (is_narrow()) {
      const auto [mean, sd, skew] = shape();
      const double z = (t - mean) / sd, near = std::clamp(z, -kSkewReach, kSkewReach);
      return z - skew / 6 * (near * near - 1);
    }
    return is_low(t) ? score_of(low_tail(t), -1) : score_of(LogitBeta{b, a}.low_tail(-t), 1);
  }

  // The point with this tail below it. The log of the distribution function is concave, so Newton's
  // method is safe.
  double lower(double tail) const {
    const double z = tail == kUsualTail ? kUsualScore : score_of(std::log(tail), 1);
    const auto [mean, sd, skew] = shape();
    double t = mean + sd * (-z + skew / 6 * (z * z - 1));
    for (int i = 0; i < kMostNewtonSteps && !is_narrow(); ++i) {
      const double chance =
          is_low(t) ? low_tail(t) : std::log1p(-std::exp(LogitBeta{b, a}.low_tail(-t)));
      const double step = (std::log(tail) - chance) * std::exp(chance - log_density(t));
      t += step;
      if (!(std::fabs(step) > kNewtonTolerance * sd)) break;
    }
    return t;
  }

  double upper(double tail) const { return -LogitBeta{b, a}.lower(tail); }

 private:
  // The first three cumulants, standardised.
  struct Shape {
    double mean, sd, skew;
  };

  bool is_narrow() const { return std::min(a, b) > kNarrowShape; }
  bool is_low(double t) const { return t < std::log((a + 1) / (b + 1)); }

  Shape shape() const {
    const Psi first(a), second(b);
    const double variance = first.variance + second.variance, sd = std::sqrt(variance);
    return {first.mean - second.mean, sd, (first.third - second.third) / (variance * sd)};
  }

  // The log of the incomplete beta function, by Lentz's method.
  double low_tail(double t) const {
    const double x = logistic(t);
    double c = 1, d = 1 / (1 - (a + b) * x / (a + 1)), fraction = d;
    for (double m = 1; m < kMostTerms; ++m) {
      const double even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m));
      const double odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1));
      for (const double term : {even, odd}) {
        d = 1 / (1 + term * d);
        c = 1 + term / c;
        fraction *= c * d;
      }
      if (!(std::fabs(c * d - 1) > kTolerance)) break;
    }
    return log_density(t) + std::log(fraction / a);
  }
};

inline double student_score(double t, double dof) {
  const double half = std::asinh(std::fabs(t) / std::sqrt(dof));
  return std::copysign(LogitBeta{dof / 2, dof / 2}.score(2 * half), t);
}

}  // namespace streamkf::special
