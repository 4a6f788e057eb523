#include "monitor/native/scores.hpp"

#include "kernel/math/special.hpp"

namespace streamkf {
namespace {

constexpr double kWarmupReadings = 20, kCalm = 20;
constexpr double kPullMemory = 200, kHabitMemory = 3000;  // readings
constexpr double kTests = 8;  // four, and a margin for scores that are only nearly normal

}  // namespace

void ScoreMonitor::Sum::add(double step, double reference, double value) {
  if (evidence == 0) *this = {0, 0, reference, 0};
  evidence = std::max(evidence + step, 0.0);
  count += 1;
  total += value;
}

Report ScoreMonitor::find(const Sample& sample, double false_alarm_probability) {
  const double age = seen_ - kWarmupReadings, usual = 2 * sample.scale;
  const double share = 1 / std::min(age + 200, kHabitMemory),
               odds = std::log(kTests / false_alarm_probability);
  const double spread = std::sqrt(1 + std::max(roughness_, 0.0));
  const double z = sample.score / spread, near = std::clamp(z, -3.0, 3.0);
  const double off = near + absorbed_shift_;
  const double slow = off / std::sqrt(1 + std::max(excess_mean_variance_, 0.0));

  // Each step is a log likelihood ratio: for a shift of one sd, and for twice the sd.
  up_.add(slow - 0.5 - std::max(lag_, 0.0), sample.expected, sample.value);
  down_.add(-slow - 0.5 + std::min(lag_, 0.0), sample.expected, sample.value);
  const double apart = std::clamp(near - average_, -3.0, 3.0);
  wider_.add(0.375 * apart * apart - M_LN2, usual, std::pow(sample.value - sample.expected, 2));
  const double limit = special::normal_beyond(-odds);
  const bool wild = std::fabs(z) > limit && std::fabs(sample.score) > 1.1 * largest_score_;

  // A filter takes a while to catch up with a shift that has been told, and that is no new one.
  const double lag = lag_ + 0.03 * (near - lag_);
  lag_ = lag * lag_ > 0 ? lag : 0;
  const bool shifting = Finding(int(kind_)) == Finding::kShift || lag_ != 0;
  const double pull = std::isfinite(sample.pull) ? std::clamp(sample.pull, -1.0, 1.0) : 0.0;
  absorbed_shift_ =
      shifting ? 0 : (absorbed_shift_ + pull / spread) * (1 - 1 / std::min(seen_, kPullMemory));
  average_ += 0.1 * (off - average_);
  const double most = 9 * (1 + std::max(excess_mean_variance_, 0.0));
  excess_mean_variance_ +=
      share * (std::min(19 * average_ * average_, most) - 1 - excess_mean_variance_);
  roughness_ += share * (near * near * spread * spread - 1 - roughness_);
  largest_score_ =
      std::max(largest_score_ * (1 - 0.15 * false_alarm_probability),
               std::min(std::fabs(sample.score), 1.5 * std::max(largest_score_, limit * spread)));

  for (Sum* sum : {&up_, &down_}) {
    if (sum->evidence < odds - 1) continue;
    const Report found{Finding::kShift, sum->before, sum->mean(), usual};
    lag_ = sum == &up_ ? 1 : -1;
    up_ = down_ = wider_ = {};
    absorbed_shift_ = average_ = 0;
    return found;
  }
  if (wider_.evidence > odds && std::max(up_.evidence, down_.evidence) < odds / 2) {
    const Report found{Finding::kNoise, wider_.before, 2 * std::sqrt(wider_.mean()), usual};
    wider_ = {};
    return found;
  }
  if (std::max({up_.evidence, down_.evidence, wider_.evidence}) > odds / 2) calm_ = 0;
  return {wild ? Finding::kSpike : Finding::kNone, sample.expected, sample.value, usual};
}

Report ScoreMonitor::observe(Sample sample, double period) {
  if (++seen_ <= kWarmupReadings || std::isnan(sample.score)) return {};
  const double interval = sample.interval > 0 ? sample.interval : 1;
  const Report found = find(sample, std::clamp(interval / period, 1e-15, 0.02));
  const Finding open = Finding(int(kind_));
  if (found.finding == Finding::kNone) {
    if (open == Finding::kNone || ++calm_ < kCalm) return {};
    kind_ = 0;
    return {Finding::kCalm, 0, sample.mean, found.usual};
  }
  calm_ = 0;
  if (open != Finding::kNone && (open != Finding::kSpike || found.finding == open)) return {};
  kind_ = int(found.finding);
  return found;
}

}  // namespace streamkf
