#include "monitor/native/scores.hpp"

#include "kernel/math/special.hpp"

namespace streamkf {
namespace {

// These are in readings. They keep the scenarios of tests/beyond/test_streams.py quiet when
// healthy, and a tripled rate to one alert.
constexpr double kCalmReadings = 20;
constexpr double kPullMemory = 200;
constexpr double kHabitMemory = 3000, kPriorReadings = 200;  // At first the model is believed.
constexpr double kLagWeight = 0.03, kAverageWeight = 0.1;    // a reading, in each moving average
constexpr double kAveragePrecision = (2 - kAverageWeight) / kAverageWeight;  // of unit noise
constexpr double kTests = 8;         // four, and a margin for scores that are only nearly normal
constexpr double kLargestScore = 3;  // One wild reading must not look like a lasting change.
// A spike must pass the largest score so far by this factor. That record fades by this share
// between two false alarms, and one reading raises it by at most the last factor.
constexpr double kSpikeMargin = 1.1, kRecordFading = 0.15, kRecordGrowth = 1.5;

double clipped(double score) { return std::clamp(score, -kLargestScore, kLargestScore); }

}  // namespace

void ScoreMonitor::Sum::add(double step, double reference, double value) {
  if (evidence == 0) *this = {0, 0, reference, 0};
  evidence = std::max(evidence + step, 0.0);
  count += 1;
  total += value;
}

Finding ScoreMonitor::find(const Sample& sample, double age, double probability) {
  const double usual = 2 * sample.scale, odds = std::log(kTests / probability);
  const double share = 1 / std::min(age + kPriorReadings, kHabitMemory);
  const double spread = std::sqrt(1 + std::max(excess_variance_, 0.0));
  const double z = sample.score / spread, near = clipped(z), off = near + absorbed_shift_;
  const double mean_variance = 1 + std::max(excess_mean_variance_, 0.0);
  const double slow = off / std::sqrt(mean_variance);

  // Each step is a log likelihood ratio: for a shift of one sd, and for twice the sd.
  up_.add(slow - 0.5 - std::max(lag_, 0.0), sample.expected, sample.value);
  down_.add(-slow - 0.5 + std::min(lag_, 0.0), sample.expected, sample.value);
  const double apart = clipped(near - average_);
  wider_.add(0.375 * apart * apart - M_LN2, usual, std::pow(sample.value - sample.expected, 2));
  const double limit = special::normal_beyond(-odds), size = std::fabs(sample.score);
  const bool wild = std::fabs(z) > limit && size > kSpikeMargin * largest_score_;

  // A filter takes a while to catch up with a shift that has been told, and that is no new one.
  const double lag = lag_ + kLagWeight * (near - lag_);
  lag_ = lag * lag_ > 0 ? lag : 0;
  const double pull = std::isfinite(sample.pull) ? std::clamp(sample.pull, -1.0, 1.0) : 0.0;
  absorbed_shift_ = (absorbed_shift_ + pull / spread) * (1 - 1 / std::min(seen_, kPullMemory));
  if (has_shifted_ || lag_ != 0) absorbed_shift_ = 0;
  average_ += kAverageWeight * (off - average_);
  const double square = std::min(kAveragePrecision * average_ * average_,
                                 kLargestScore * kLargestScore * mean_variance);
  excess_mean_variance_ += share * (square - 1 - excess_mean_variance_);
  excess_variance_ += share * (near * near * spread * spread - 1 - excess_variance_);
  const double most = kRecordGrowth * std::max(largest_score_, limit * spread);
  largest_score_ =
      std::max(largest_score_ * (1 - kRecordFading * probability), std::min(size, most));

  for (Sum* sum : {&up_, &down_}) {
    if (sum->evidence < odds - 1) continue;
    const Finding found{"shift", sum->mean(), sum->before, usual};
    lag_ = sum == &up_ ? 1 : -1;
    up_ = down_ = wider_ = {};
    absorbed_shift_ = average_ = 0;
    has_shifted_ = !has_widened_;
    return found;
  }
  if (wider_.evidence > odds && std::max(up_.evidence, down_.evidence) < odds / 2) {
    const Finding found{"noise", kUnknown, kUnknown, wider_.before, 2 * std::sqrt(wider_.mean())};
    wider_ = {};
    has_widened_ = !has_shifted_;
    // The errors are wide while a filter catches up with a shift, so that stays a shift.
    return has_shifted_ ? Finding{"shift", sample.mean, sample.expected, usual} : found;
  }
  if (std::max({up_.evidence, down_.evidence, wider_.evidence}) > odds / 2) recovery_.calm = 0;
  return {wild ? "spike" : nullptr, sample.value, sample.expected, usual};
}

Finding ScoreMonitor::observe(const Sample& sample, const MonitorSettings& settings) {
  if (!sample.has_value()) return {};
  const double age = ++seen_ - settings.warmup_readings;
  if (age <= 0 || std::isnan(sample.score)) return {};
  const Finding found = find(sample, age, settings.false_alarm_probability(sample.interval));
  if (found.name) {
    if (!recovery_.troubled) move_ = {found.reference, found.level};
    recovery_.restart();
  } else if (recovery_.ends_after(kCalmReadings)) {
    has_shifted_ = has_widened_ = 0;
    return {move_.ending(sample.mean), sample.mean, kUnknown, found.usual_spread};
  }
  return found;
}

}  // namespace streamkf
