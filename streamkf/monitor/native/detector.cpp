#include "monitor/native/detector.hpp"

#include <algorithm>
#include <cmath>

#include "kernel/math/factor.hpp"
#include "kernel/math/special.hpp"

namespace streamkf {
namespace {

using std::abs;

constexpr double kDay = 86400;
constexpr double kCalm = 20, kYouth = 750;  // readings
constexpr double kCycleVariance = 3;        // the most that the slow cycle is in doubt
constexpr double kTiny = 1e-300;

// 0.5, 0.1, 0.01 and so on. As a constant stream's first move, that is most likely one count.
bool is_round_fraction(double move) {
  const double digits = std::log10(move);
  return abs(move - 0.5) < 1e-9 ||
         (digits > -6.5 && digits < 0 && abs(digits - std::round(digits)) < 1e-6);
}

}  // namespace

bool Detector::passes(StatisticHistory& history, double x, const Threshold& threshold) const {
  auto& [count, mean, variance, largest_deviation, ceiling] = history;
  if (count == 0 && threshold.least_sd == 0) mean = x;
  const double sd = std::max(std::sqrt(variance), threshold.least_sd), apart = x - mean;
  const double rare = threshold.limit * sd * (1 + 6 / (count + 5));
  const bool passed = count >= threshold.age &&
                      abs(apart) > std::max(rare, (1 + threshold.margin) * largest_deviation);

  // One absurd event must not hide all that follow, so each incident counts only so far.
  if (kind_ == 0 || ceiling == 0) ceiling = 20 * std::max(rare, largest_deviation);
  const double counted = ceiling > 0 ? std::clamp(apart, -ceiling, ceiling) : apart;
  const double share = 1 / std::min(++count, 5000.0);
  largest_deviation =
      std::max(largest_deviation * (1 - 0.15 * false_alarm_probability_), abs(counted));
  mean += share * counted;
  variance += share * ((1 - share) * counted * counted - variance);
  return passed;
}

// A random walk and four harmonics of a day, in units of the noise. Errors are clipped at 3 sd.
double Detector::slow_error(const Sample& sample, double& forecast) {
  const scalar::Factor<kStates> slow{slow_, kStates};
  const bool timed = !std::isnan(sample.time);
  double design[kStates] = {1}, projected[kStates];
  const scalar::Angle first = scalar::angle_of(timed ? sample.time / kDay : 0.0);
  scalar::Angle harmonic = first;
  for (int j = 1; timed && j < kStates; j += 2, harmonic = harmonic + first) {
    design[j] = harmonic.cos;
    design[j + 1] = harmonic.sin;
  }
  const double growth = 1 + std::min(1e-3, sample.interval / (4 * kDay));
  slow.d(0) += 2.5e-5;
  for (int j = 1; j < kStates; ++j) slow.d(j) = std::min(slow.d(j) * growth, kCycleVariance);

  const scalar::Moments signal = slow.project(design, projected);
  forecast = origin_ + signal.mean;
  const double error = sample.value - forecast, spread = std::sqrt(signal.variance + 1);
  const double limit = 3 * std::sqrt(noise_) * spread + quantisation_step_;
  const double clipped = limit > 0 ? std::clamp(error, -limit, limit) : error;
  noise_ += (clipped * clipped / (spread * spread) - noise_) / std::min(count_ + 5, 300.0);
  slow.observe(projected, clipped, 1.0, true, {});

  // A step that has lasted is the new level, and must not hide what comes next.
  const double side = clipped == error ? 0 : error > 0 ? 1 : -1;
  clipped_run_ = side * clipped_run_ > 0 ? clipped_run_ + side : side;
  if (abs(clipped_run_) < 30) return error / spread;
  origin_ += sample.mean - forecast;
  forecast = sample.mean;
  slow.d(0) += 0.2;
  return clipped_run_ = quick_average_ = slow_average_ = 0;
}

// A stream that mostly moves has repeated itself for far longer than ever before.
bool Detector::is_stuck(double value) {
  if (value != previous_) {
    longest_repeats_ = std::max(longest_repeats_ * (1 - false_alarm_probability_), repeats_);
    const double share = std::min((repeats_ + 1) / std::min(count_, 500.0), 1.0);
    ties_ += share * (repeats_ / (repeats_ + 1) - ties_);
    repeats_ = 0;
    return false;
  }
  const bool mostly_moves = count_ - ++repeats_ >= 50 && ties_ < 0.4;
  return mostly_moves && repeats_ > 3 * longest_repeats_ + 5 &&
         std::pow(ties_, repeats_) < false_alarm_probability_;
}

Detector::Report Detector::examine(const Sample& sample) {
  const double value = sample.value, sd = std::sqrt(noise_);
  // A sensor that rounds may move by one count with no real change.
  const bool repeats = ties_ > 0.05 || repeats_ > 0;
  const bool whole = value == std::round(value) && previous_ == std::round(previous_);
  if (repeats_ + 1 == count_ && count_ > 1 && is_round_fraction(abs(value - previous_))) {
    first_step_ = abs(value - previous_);
  }
  const double guess = repeats ? std::max(double(whole), first_step_) : 0.0;
  const double step = std::max({quantisation_step_, guess, 1e-12 * abs(sample.expected)});

  double forecast;
  const double error = slow_error(sample, forecast), miss = value - sample.expected;
  // A lone wild reading lifts the averages too, but is judged by itself.
  const bool sustained = quick_average_ * error > 0 && last_error_ * error > 0.3 * error * error;
  const double bound = 10 * std::max(sd, step) + error_.largest_deviation;
  quick_average_ += 0.3 * (std::clamp(error, -bound, bound) - quick_average_);
  slow_average_ += 0.03 * (std::clamp(error, -bound, bound) - slow_average_);
  const double jump = std::min(abs(value - previous_), 4 * std::max(usual_roughness_, step));
  roughness_ += 0.05 * (jump - roughness_);
  usual_roughness_ += (jump - usual_roughness_) / std::min(count_ + 5, 1000.0);
  const bool stuck = is_stuck(value);

  // The limit is for one statistic on one side, and a young stream sets records all the time.
  const double limit = limit_ + 0.7, margin = 0.06 + std::max(1 - count_ / kYouth, 0.0);
  const double was_rough = rough_.mean;
  const bool away = abs(value - forecast) > std::max(2 * sd, 1.5 * step);
  const bool wild =
      passes(miss_, miss, {limit + 0.5, sample.scale + kTiny, 0.4, 0}) && abs(miss) > 1.5 * step;
  const bool new_value = passes(value_, value, {limit, 0, margin, 150}) && away;
  const bool new_error = passes(error_, error, {limit, sd + kTiny, margin, 30}) && away;
  const bool moved = passes(quick_, quick_average_, {limit, 0.42 * sd + kTiny, 0.03, 30}) &&
                     abs(quick_average_) > 1.2 * step && sustained;
  const bool crept = passes(creep_, slow_average_, {limit, 0.123 * sd + kTiny, 0.03, 150}) &&
                     abs(slow_average_) > step && (sustained || abs(error) < 3 * sd);
  const bool rough = passes(rough_, roughness_, {1.1 * limit, 0, 0.03, 150}) &&
                     roughness_ > std::max(was_rough, step);
  last_error_ = error;
  previous_ = value;
  quantisation_step_ = sample.quantisation_step;

  // An incident goes on for as long as what it is about does, though that sets no more records.
  const bool off = abs(slow_average_) > std::max(3 * std::sqrt(creep_.variance), step);
  const Kind open = Kind(int(kind_));
  if (open == Kind::kNoise && roughness_ > 2 * was_rough) calm_ = 0;
  if ((open == Kind::kShift || open == Kind::kDrift) && off) calm_ = 0;

  constexpr double kSpreadOfJumps = 1.77;  // two sd of white noise, over its mean jump
  const double usual = 2 * std::min(sd, sample.scale);
  const bool sudden =
      abs(miss) > 0.7 * abs(value - forecast) && abs(quick_average_) < abs(error) / 2;
  if (stuck) return {Kind::kStuck, repeats_ + 1, value, usual};
  if (rough) return {Kind::kNoise, kSpreadOfJumps * was_rough, kSpreadOfJumps * roughness_, usual};
  if (wild || ((new_value || new_error) && sudden)) {
    return {Kind::kSpike, sample.expected, value, usual};
  }
  if (moved || new_value || new_error) {
    const bool abrupt = abs(slow_average_) < 0.3 * abs(quick_average_);
    return {abrupt ? Kind::kShift : Kind::kDrift, forecast, value, usual};
  }
  return {crept ? Kind::kDrift : Kind::kNone, forecast, forecast + quick_average_, usual};
}

// A wild reading is told at once, as a spike. What follows may show that it began something else.
// A young stream meets much that is new, so there it waits for that, and is told only once.
Detector::Report Detector::follow(const Sample& sample, Report found) {
  const Kind kind = Kind(int(kind_));
  if (kind == Kind::kNone && found.finding == Kind::kNone) return {};
  calm_ = found.finding == Kind::kNone ? calm_ + 1 : 0;
  if (calm_ >= kCalm) {
    kind_ = away_ = 0;
    return {Kind::kCalm, 0, sample.mean, found.usual};
  }

  // How far this reading is from where the stream would be, had the last few not pulled its filter.
  const double apart = sample.value - sample.expected + corrected_;
  corrected_ += sample.mean - sample.expected;
  away_ = away_ > 0 && apart / move_ > 0.4 ? away_ + 1 : 0;
  if (untold_) {
    if (away_ == 2) return {};
    untold_ = 0;
    if (away_ == 0) return {Kind::kSpike, before_, before_ + move_, usual_};
    kind_ = int(Kind::kShift);
    return {Kind::kShift, before_, before_ + apart, usual_};
  }
  if (away_ == 0 && found.finding == Kind::kSpike) {
    away_ = 1;
    before_ = sample.expected;
    move_ = sample.value - sample.expected;
    corrected_ = sample.mean - sample.expected;
    usual_ = found.usual;
  }
  if (kind == Kind::kSpike && away_ == 4) {
    found = {Kind::kShift, before_, before_ + apart, usual_};
  } else if (kind != Kind::kNone && (found.finding < Kind::kNoise || found.finding <= kind)) {
    return {};
  }
  kind_ = int(found.finding);
  untold_ = found.finding == Kind::kSpike && count_ < kYouth;
  return untold_ ? Report{} : found;
}

Finding Detector::observe(Sample sample, const MonitorSettings& settings) {
  if (!sample.has_value() || ++seen_ <= settings.warmup_readings) return {};
  if (!(sample.scale < INFINITY) || !(abs(sample.mean) < INFINITY)) return {};
  if (!(sample.interval > 0)) sample.interval = 1;
  sample.value = std::clamp(sample.value, -kLargestValue, kLargestValue);
  if (count_++ == 0) {
    origin_ = previous_ = sample.expected;
    noise_ = sample.scale * sample.scale;
    usual_roughness_ = roughness_ = sample.scale;
    quantisation_step_ = sample.quantisation_step;
    std::fill_n(slow_ + kStates, kStates, kCycleVariance);
  }
  const double probability = settings.false_alarm_probability(sample.interval);
  if (abs(probability - false_alarm_probability_) > 0.2 * probability) {
    false_alarm_probability_ = probability;
    limit_ = special::normal_beyond(std::log(probability));
  }

  const auto [kind, before, after, usual] = follow(sample, examine(sample));
  if (kind == Kind::kNone) return {};
  if (kind == Kind::kCalm) return {"settled", after, kUnknown, usual};
  if (kind == Kind::kNoise) return {"noise", kUnknown, kUnknown, before, after};
  if (kind == Kind::kStuck) {
    Finding found{"stuck", kUnknown, kUnknown, usual};
    found.value = after;
    found.readings = before;
    return found;
  }
  return {kind == Kind::kSpike   ? "spike"
          : kind == Kind::kShift ? "shift"
                                 : "drift",
          after, before, usual};
}

}  // namespace streamkf
