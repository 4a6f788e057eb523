#include "kernel/auto/habits.hpp"

#include "kernel/math/elementary.hpp"

namespace streamkf {
namespace {

double step_of(const Spec& spec, const double* row) {
  const double interval = row[spec.belief_size + kInterval];
  return interval > 0 ? interval : 1;
}

// NaN stays NaN.
double within(double value, double low, double high) {
  return value < low ? low : value > high ? high : value;
}

}  // namespace

// Corrects a reading's forecast and its interval. Returns whether they are no longer the filters'.
bool Habits::predict(const Spec& spec, const double* row, double seconds,
                     const Outcome& out) const {
  auto [switches, counts, low, high] = guessed(spec);
  const bool is_far = !forecaster_.leaves_alone(seconds) && !std::isnan(out[kLower]);
  if (is_far) {
    const double half_width = out[kUpper] - out[kPredicted];
    const double middle = counts || std::isnan(followed_) ? out[kPredicted] : followed_;
    const Forecaster::Given given{
        {middle, half_width, half_width}, counts && !counter_.resets(), spec, row};
    const Forecast found = forecaster_.ahead(seconds, given);
    out[kPredicted] = found.middle;
    out[kLower] = found.middle - found.below;
    out[kUpper] = found.middle + found.above;
    if (out.wants_rate && out.status() > kOutlier) {
      const double step = step_of(spec, row);
      const bool is_inside = found.middle > low && found.middle < high;
      out[kRate] =
          is_inside ? (forecaster_.ahead(seconds + step, given).middle - found.middle) / step : 0;
    }
  }
  if (is_far && floor_.is_idle() && recent_.real == low) {
    // Unless the forecast is nearer to its usual event than to its rest.
    if (out[kPredicted] - low < (out[kUpper] - low) / 2) high = low;
  }
  if (counts) {
    // It is seldom reset just before the next reading.
    low = is_far && counter_.resets() ? 0 : recent_.level;
    high = INFINITY;
  }
  for (const Output output : {kPredicted, kLower, kUpper})
    out[output] = within(out[output], low, high);
  return is_far;
}

// The estimate where there is no reading: ahead, or in a run of missing ones.
void Habits::extrapolate(const Spec& spec, const double* row, double seconds,
                         const Outcome& out) const {
  const bool is_far = predict(spec, row, seconds, out);
  show(spec, recent_.level, out);
  if (!is_far) return;
  const double sd = (out[kUpper] - out[kLower]) / (2 * scalar::kGaussianQuantile),
               noise = out[kNoise];
  out[kMean] = out[kPredicted];
  out[kSd] = std::sqrt(std::max(sd * sd - noise * noise, sd_ * sd_));
  out[kPredictedSd] = std::max(sd, out[kSd]);
}

__attribute__((noinline)) void Habits::forecast(const Spec& spec, const double* row, double seconds,
                                                const Outcome& out) const {
  extrapolate(spec, row, waited_ + (std::isnan(seconds) ? step_of(spec, row) : seconds), out);
}

void Habits::observe(const Spec& spec, const double* row, const Outcome& out) {
  if (out.status() > kMissing) return forecast(spec, row, 0, out);
  const double timed = forecaster_.seconds_until(row[spec.belief_size + kLastTime]);
  const double seconds = std::isnan(timed) ? waited_ + 1 : timed;
  if (out.status() <= kOutlier && std::fabs(out.value) < kLargestValue) {
    const double half_width = out[kUpper] - out[kPredicted];
    predict(spec, row, seconds, out);
    return learn(spec, row, seconds, half_width, out);
  }
  waited_ = seconds;
  forecast(spec, row, 0, out);
  if (!out.is_code) return;
  out[kCode] = int(codes_.is_new(out.value, recent_) ? Code::kNew : Code::kKnown);
  out.status() = kOutlier;
  codes_.note(out.value, recent_, true);
  recent_.value = out.value;
}

// Corrects the filters' mean. No floor or ceiling keeps it from a reading that is `believed`.
void Habits::show(const Spec& spec, double believed, const Outcome& out) const {
  double low = -INFINITY, high = INFINITY;
  if (!std::isnan(followed_)) {
    low = high = followed_;
  } else if (codes_.has_moved()) {
    low = std::min(as_floor(spec, floor_.soft()), believed);
    high = std::max(as_ceiling(spec, -ceiling_.soft()), believed);
  }
  out[kMean] = within(out[kMean], low, high);
  if (!out.shown) return;
  out.shown[0] = low;
  out.shown[1] = high;
}

void Habits::learn(const Spec& spec, const double* row, double seconds, double half_width,
                   const Outcome& out) {
  // The filters have started again after junk, so all else does.
  if (std::isnan(out[kNoise]) && !std::isnan(recent_.real)) {
    *this = Habits();
    half_width = kUnknown;
  }
  const double value = out.value, filtered = out[kMean];
  const bool wild = out.status() == kOutlier;
  const bool jumped = wild || (recent_.wobble > 0 && recent_.is_far(value - filtered));
  const bool rests = floor_.rests_at(value) || ceiling_.rests_at(-value);
  codes_.note(value, recent_, jumped);
  const bool may_switch =
      switches_.follow(value, filtered, jumped, rests) && (rests || !codes_.is_dropout(value));
  const bool may_count = counter_.follow(value, recent_, wild, out.is_named_counter, seconds);
  const bool counts = spec.guesses & kGuessCounter && counter_.is_counter();
  const bool switches = spec.guesses & kGuessSwitches && may_switch && !counts;

  followed_ = kUnknown;
  if (counts) {
    followed_ = may_count ? value : recent_.level;
    out[kRate] = within(out[kRate], 0, INFINITY);
  } else if (switches) {
    followed_ = value;
    if (recent_.wobble) out[kSd] = recent_.wobble / Recent::kWobbleInSd;
  }
  if (wild && followed_ == value) out.status() = row[kTaken] > spec.warmup ? kOk : kWarmup;

  const bool is_taken = out.status() != kOutlier;
  if (is_taken) codes_.accept(value, !jumped && value != recent_.real, seconds);
  if (out.status() == kOk) {
    const double far = std::max(Recent::kFarWobbles * recent_.wobble, codes_.quarter_of_range());
    floor_.note(value, far, seconds);
    ceiling_.note(-value, far, seconds);
  }
  show(spec, is_taken ? value : recent_.level, out);
  const double mean = out[kMean];
  forecaster_.take({row[spec.belief_size + kLastTime], seconds, step_of(spec, row),
                    is_taken ? value : mean, mean, switches ? 0 : out[kRate], half_width, switches,
                    counts, row[kTaken]});
  const bool is_load =
      spec.guesses & kGuessSwitches &&
      (switches_.look_like_a_load() || (floor_.firm() == 0 && switches_.span(codes_.range())));
  out[kNature] = int(counts ? Nature::kCounter : is_load ? Nature::kLoad : Nature::kPlain);
  out[kDaily] = forecaster_.usual();
  recent_.take(value, mean);
  sd_ = out[kSd];
  waited_ = 0;
}

// The entry points that every instruction set calls.

bool is_error_code(const Spec& spec, double* row, double value) {
  return spec.guesses & kGuessCodes && Habits::of(spec, row).is_code(value);
}

__attribute__((flatten)) void apply_habits(const Spec& spec, double* row, const Outcome& outcome) {
  Habits& habits = Habits::of(spec, row);
  if (outcome.status() != kForecast) return habits.observe(spec, row, outcome);
  habits.forecast(spec, row, outcome.value, outcome);
}

void prefetch_habits(const Spec& spec, const double* row) {
  const double* habits = row + habits_offset(spec);
  for (int i = 0; i < Habits::busy_size(); i += kLine) __builtin_prefetch(habits + i, 1);
  for (const int i : {0, kLine}) __builtin_prefetch(habits + Habits::busy_forecaster() + i, 1);
}

}  // namespace streamkf
