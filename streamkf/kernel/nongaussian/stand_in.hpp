// A normal reading on the link's scale, which stands in for one that outweighs all that is known.
//
// A regression with no prior starts with a signal of huge variance. A conjugate prior that wide has
// a sharp edge where the normal one has none, and a reading beyond the edge would mislead the
// filter for good. So such a reading is replaced by what it alone says of the signal. The rule
// sees only the signal, and so it is the same for any units or origins of the inputs.
#pragma once

#include "kernel/nongaussian/laws.hpp"

namespace streamkf::scalar {

class StandIn {
  // A reading outweighs a signal whose variance is so many times its own. Below kLeastOutweighed a
  // conjugate prior is near enough to normal.
  static constexpr double kOutweighs = 10, kLeastOutweighed = 1;
  // The variance of a reading that gives only a side. Less holds strong effects back, and more
  // lets the first few zeros and ones throw the state far out.
  static constexpr double kSideVariance = 12;
  static constexpr double kMostPullBack = 0.5;  // Sds, of a signal that is already on that side.
  static constexpr double kSureScore = 3;  // Sds by which it is then so far out that none is due.

 public:
  StandIn(const NamedLaw& named, double y, Moments signal, bool is_known)
      : named_(named),
        y_(y),
        side_(named.side_of(y)),
        signal_(signal),
        seen_(named.suggested_by(y)),
        is_known_(is_known) {
    if (side_) seen_.variance = kSideVariance;
    const double outweighed = side_ ? kSideVariance : kOutweighs * seen_.variance;
    const bool outweighs = signal.variance > max(outweighed, kLeastOutweighed);
    is_needed_ = !is_known || (outweighs && !named.is_blank(y));
    if (!is_needed_ || side_) return;
    named.given({seen_.mean, kLooseVariance},
                [&](const auto& law) { seen_ = law.updated(y).link; });
  }

  bool is_needed() const { return is_needed_; }
  bool is_news() const { return !named_.is_blank(y_) && side_ * error() > -kSureScore; }
  double score() const { return side_ * error() < 0 ? 0 : error(); }

  Moments as_normal() const {
    const double nearest = signal_.mean - side_ * kMostPullBack * sqrt(signal_.variance);
    return {is_known_ && side_ * (nearest - seen_.mean) > 0 ? nearest : seen_.mean, seen_.variance};
  }

  // The reading's density where the signal is as it suggests, carried over to the wider normal.
  // For a side, it is the chance that the signal lies there.
  double log_density() const {
    if (side_) return std::log(std::erfc(side_ * error() * M_SQRT1_2) / 2 + kSmallestVariance);
    double near = 0;
    named_.given(seen_, [&](const auto& law) { near = law.log_density(y_); });
    return near + 0.5 * (std::log(2 * seen_.variance / variance()) - error() * error());
  }

 private:
  double variance() const { return signal_.variance + seen_.variance; }
  double error() const { return (seen_.mean - signal_.mean) / sqrt(variance()); }

  const NamedLaw& named_;
  double y_, side_;
  Moments signal_, seen_;
  bool is_known_, is_needed_;
};

}  // namespace streamkf::scalar
