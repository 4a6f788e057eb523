#include "monitor/native/tracker.hpp"

namespace streamkf {
namespace {

using std::abs;

constexpr double kGapIntervals = 4;  // Of a longer gap, the rest counts as readings that were lost.
// After such a gap of this length, the last readings say nothing of the present time of day.
constexpr double kBreakSeconds = kHourSeconds;
constexpr double kLongestGap =
    2 * kDaySeconds;                       // A longer one may be a bad stamp, and adds no age.
constexpr double kShortestArrival = 0.05;  // Seconds, so that a stream ages in a burst too.
constexpr double kFlickerSteps = 1.5;      // between one count of the sensor and two
// A quick mean is the tail of something past once the readings have less than this share of it.
constexpr double kPresentShare = 0.4;
constexpr double kRounding = 1e-12;       // Of a reading. A smaller move is floating-point error.
constexpr double kLargestFeature = 1e30;  // well within a float
constexpr double kNegligible = 1e-100;    // Below it, a mean would fade into slow subnormals.

// In widths of the stream's range so far. A level further outside it than the first makes the
// history useless. The slow means are held within the second, or they would take days to forget a
// fault.
constexpr double kGrossWidths = 1.5;
constexpr double kHeldWidths = 6;
constexpr double kLargestChange = 9;  // Of the record roughness, so that a huge step is no noise.

// The first errors are scaled by a noise that is hardly known, and would set a false record.
constexpr double kFirstErrors = 10;
// An error's scale is at least the mean of the last few, since a filter is too sure of itself
// when a stream begins to move. One error counts for at most so many scales in that mean.
constexpr double kErrorReadings = 4;
constexpr double kLargestError = 20;
constexpr double kNotableError = 2;  // A smaller one sets no record that matters.

// A switch crosses the stream's mean in one step, of over a standard deviation and over this share
// of the higher level. Daylight and temperatures glide through their means.
constexpr double kSwitchShare = 0.5;
// Of the way from its usual low to its mean. A stop goes below it, and a cloud's shade seldom does.
constexpr double kOffShare = 0.5;
constexpr double kSwitchingPace = 0.1;  // About ten crossings are remembered.
// The share of crossings that must be switches, which six cycles reach. What rests for as long as a
// night may be daylight, and needs nine.
constexpr double kSwitchingNeeded = 0.7, kSwitchingNeededOvernight = 0.84;
constexpr double kHiddenRest = 0.5;  // Of its usual longest. A gap so long may hide a whole rest.

// A load that is on for fewer makes peaks, and not cycles, unless it is seen to switch.
constexpr double kCyclingReadings = 5;
constexpr double kWanderingTurns = 0.25;  // An angle with a larger sd has no level.

// An inherited range has no spread to give it a margin, so it is widened. Its largest error is kept
// only if there have been about so many like it, since fewer are a glitch or two.
constexpr double kInheritedRoom = 1.3;
constexpr double kHabitualErrors = 5;
constexpr double kFewestInherited = 150;  // Readings. With fewer, format 1 trusted no range either.

// 1, 0.5, 0.1, 0.01 and so on. As a constant stream's first move, that is most likely one count.
bool is_round_step(double move) {
  const double digits = std::log10(move);
  return abs(move - 0.5) < 1e-9 ||
         (digits > -6.5 && digits < 0.5 && abs(digits - std::round(digits)) < 1e-6);
}

void move_towards(double& mean, double target, double share) {
  mean += share * (target - mean);
  if (abs(mean) < kNegligible) mean = 0;
}

double within_history(double level, const Bars& bars) {
  const double high = bars.record(kQuickHigh), low = -bars.record(kQuickLow);
  const double room = kHeldWidths * (high - low);
  return room > 0 ? std::clamp(level, low - room, high + room) : level;
}

// A mean counts only as far as the present agrees, so that an alert ends with its cause.
void set_sides(FeatureValues& values, Feature high, double mean, double present) {
  values[high] = std::min(mean, present);
  values[high + 1] = -std::max(mean, present);
}

}  // namespace

double Tracker::usual_of(const Sample& sample) {
  if (!sample.has_profile) return sample.expected;
  return sample.nature == Nature::kCounter ? sample.daily * kHourSeconds : sample.daily;
}

double Tracker::flicker(const Sample& sample) const {
  const double step = std::max(sample.quantisation_step, kRounding * abs(sample.mean));
  const bool is_gain = sample.nature == Nature::kCounter && interval_ > 0;
  return kFlickerSteps * std::max(is_gain ? step / interval_ * kHourSeconds : step, round_step_);
}

// Noise about 0 also changes by most of its size, as a load does. But a load is not negative.
bool Tracker::goes_negative(const Bars& bars) const {
  return origin_ - bars.usual(kLow) < -(origin_ + mean());
}

bool Tracker::switches(const Sample& sample, const Bars& bars) const {
  const bool has_nights = bars.usual(kResting) > kSlowSeconds;
  return switching_ > (has_nights ? kSwitchingNeededOvernight : kSwitchingNeeded) &&
         sample.may_switch && !sample.turn && sample.nature != Nature::kCounter &&
         !goes_negative(bars);
}

// The default model takes the switches of a load that is read only a few times a run for noise.
bool Tracker::is_load(const Sample& sample, const Bars& bars) const {
  return (sample.nature == Nature::kLoad && !goes_negative(bars)) || switches(sample, bars);
}

bool Tracker::cycles(const Sample& sample, const Bars& bars) const {
  const bool has_runs =
      switches(sample, bars) || bars.usual(kRunning) > kCyclingReadings * interval_;
  return is_load(sample, bars) && has_runs && bars.usual(kResting) < kSlowSeconds;
}

bool Tracker::is_grossly_off(const Bars& bars) const {
  const double high = bars.record(kQuickHigh), low = -bars.record(kQuickLow);
  const double apart =
      std::max(std::min(middle_, medium_) - high, low - std::max(middle_, medium_));
  return high > low && apart > kGrossWidths * (high - low);
}

// Without stamps, a reading is a second.
double Tracker::elapsed_until(const Sample& sample) {
  const double gap = sample.time - std::exchange(time_, sample.time);
  if (std::isnan(gap)) return interval_ > 0 ? interval_ : readings_ > 0;
  const double usual = kGapIntervals * sample.interval;
  return gap > kLongestGap && gap > usual ? usual
                                          : std::max(gap, sample.arrived ? kShortestArrival : 0);
}

// The reading, or for a counter its gain in an hour. That is unknown after a reset.
double Tracker::quantity_of(const Sample& sample, double gap) {
  const double gain = sample.value - std::exchange(total_, sample.value);
  if (sample.nature != Nature::kCounter) return sample.value;
  // A queue holds readings up and then bunches them, which says nothing of when they were made.
  if (sample.arrived)
    gap = gap > kGapIntervals * sample.interval ? kUnknown : std::max(gap, sample.interval);
  return gain >= 0 && gap > 0 ? gain / gap * kHourSeconds : kUnknown;
}

double Tracker::error_of(const Sample& sample) {
  const double error = abs(sample.value - sample.expected);
  if (std::isnan(error + sample.scale)) return kUnknown;
  const double scale = std::max(sample.scale, usual_error_);
  move_towards(usual_error_, std::min(error, kLargestError * scale),
               1 / std::min(readings_, kErrorReadings));
  if (readings_ <= kFirstErrors) return kUnknown;
  const double per_reading = sample.nature == Nature::kCounter ? interval_ / kHourSeconds : 1;
  if (error <= kNotableError * scale || error <= flicker(sample) * per_reading) return 0;
  return std::log(std::min(error / scale, kLargestFeature));
}

void Tracker::follow_levels(double reading, double seconds, const Bars& bars, bool teaches) {
  const double count = readings_ - 1;
  middle_ = std::max(std::min(reading, last_), std::min(std::max(reading, last_), earlier_));
  earlier_ = std::exchange(last_, reading);
  const double held = within_history(middle_, bars);
  move_towards(quick_, middle_, 1 / std::min(count, kQuickReadings));
  move_towards(medium_, held, 1 / std::min(count, kMediumReadings));
  const double slow_share = std::min(seconds / (seconds + kSlowSeconds), 1 / kSlowReadings);
  if (teaches) move_towards(slow_, held, std::max(1 / count, slow_share));
}

// Whether the move across its mean, from the level `before`, was a start or a stop.
bool Tracker::is_a_switch(double before, const Sample& sample, const Bars& bars) const {
  // A reading may be a mean over the moment of a stop, so the next one counts too.
  const double low = -bars.usual(kLow), fallen = std::min(middle_, last_);
  if (middle_ < before && fallen - low > kOffShare * (mean() - low)) return false;
  // One count of a rain gauge is no switch. That of a relay is a jump over its whole range.
  const double range = bars.record(kQuickHigh) + bars.record(kQuickLow);
  double count = flicker(sample);
  if (sample.nature == Nature::kLoad) count = std::min(count, kSwitchShare * range);
  const double higher = origin_ + std::max(before, middle_), sd = std::sqrt(levels_[0].variance);
  return abs(middle_ - before) > std::max({kSwitchShare * higher, sd, count});
}

void Tracker::follow_spell(double before, double seconds, const Sample& sample, const Bars& bars) {
  const double side = middle_ > mean() ? 1 : -1;
  if (side * spell_ < 0)
    move_towards(switching_, is_a_switch(before, sample, bars), kSwitchingPace);
  // A spell is never 0, so that its sign says which side it is of.
  spell_ = side * spell_ > 0 ? spell_ + side * seconds : side * kNegligible;
}

void Tracker::follow_changes(double seconds, const Bars& bars) {
  const double change = abs(last_ - earlier_), share = 1 / std::min(readings_ - 1, kMediumReadings);
  // The filter learns the size of a count only from moves that it takes, so a first one is guessed.
  if (change > 0 && roughness_ == 0) round_step_ = is_round_step(change) ? change : 0;
  if (change > 0) round_step_ = std::min(round_step_, change);

  const double roughest = bars.record(kRoughness);
  const double counted = roughest > 0 ? std::min(change, kLargestChange * roughest) : change;
  move_towards(roughness_, std::sqrt(counted), share);
  move_towards(interval_, seconds, share);
  unchanged_ = change == 0 ? unchanged_ + seconds : 0;
  since_zeros_ = change == 0 && origin_ + last_ == 0 ? 0 : since_zeros_ + 1;
}

void Tracker::note_moments(double elapsed, const Bars& bars) {
  const double share = std::max(1 / readings_, std::min(elapsed, kDaySeconds) / kMonthSeconds);
  LevelMoments* moments = levels_;
  for (const double level : {last_, quick_, slow_}) {
    auto& [mean, variance] = *moments++;
    const double apart = within_history(level, bars) - mean;
    mean += share * apart;
    variance = (1 - share) * (variance + share * apart * apart);
  }
}

// Whether it is an angle that goes all the way round.
bool Tracker::wanders(const Sample& sample) const {
  const double wandering = kWanderingTurns * sample.turn;
  return sample.turn && levels_[0].variance > wandering * wandering;
}

void Tracker::add_levels(FeatureValues& values, const Sample& sample, const Bars& bars) const {
  // Until there are bars, nothing would keep a glitch from becoming the record.
  const double lone = bars.are_known() ? last_ : middle_;
  set_sides(values, kHigh, lone, lone);
  if (abs(middle_ - mean()) >= kPresentShare * abs(quick_ - mean())) {
    set_sides(values, kQuickHigh, quick_, middle_);
  }
  if (age_ > kSlowSeconds)
    set_sides(values, kSlowHigh, slow_, is_load(sample, bars) ? slow_ : quick_);
}

void Tracker::add_profile(FeatureValues& values, const Sample& sample, double seconds,
                          const Bars& bars) {
  if (const double usual = usual_of(sample) - origin_; abs(usual) < kLargestFeature) {
    const double off = within_history(middle_, bars) - usual;
    const double share = sample.has_profile ? seconds / (seconds + kProfileSeconds) : 1;
    move_towards(off_profile_, off, std::min(share, 1 / kQuickReadings));
    set_sides(values, kAboveProfile, off_profile_, off);
  }
}

void Tracker::allow_for_switching(FeatureValues& values, const Sample& sample,
                                  const Bars& bars) const {
  // No filter foresees a start or a stop, and the default model knows a load only after several.
  const bool stops = origin_ + last_ == 0 && since_zeros_ < INFINITY;
  if (since_zeros_ <= kLastingRun || stops) values[kError] = NAN;
  if (!is_load(sample, bars)) return;
  values[kRunning] = std::max(spell_, 0.0) + interval_;
  values[kResting] = std::max(-spell_, 0.0) + interval_;
  // A motor draws a peak when it starts, and a fridge has heaters and a lamp too.
  if (earlier_ <= mean() || cycles(sample, bars)) {
    values[kError] = values[kJumpUp] = values[kJumpDown] = NAN;
    values[kHigh] = std::min(last_, middle_);
  }
}

FeatureValues Tracker::take(const Sample& sample, const Bars& bars, bool teaches, bool is_sound) {
  FeatureValues values;
  values.fill(NAN);
  const double gap = sample.time - time_, elapsed = elapsed_until(sample);
  const double quantity = quantity_of(sample, std::isnan(gap) ? elapsed : gap);
  age_ += elapsed;
  if (std::isnan(quantity)) {
    // The filter holds back a counter's first reset, and knows the later ones.
    if (readings_ && sample.status == kOutlier) values[kError] = error_of(sample);
    return values;
  }
  if (!readings_++) {
    origin_ = quantity;
    return values;
  }

  const double seconds = interval_ > 0 ? std::min(elapsed, kGapIntervals * interval_) : elapsed;
  const bool has_had_a_break =
      interval_ > 0 && gap > std::max(kGapIntervals * interval_, kBreakSeconds);
  // Or two nights with no day between them would look like one long one.
  if (has_had_a_break && teaches) move_towards(slow_, mean(), gap / (gap + kSlowSeconds));
  const double before = middle_;
  follow_levels(std::clamp(quantity - origin_, -kLargestFeature, kLargestFeature), seconds, bars,
                teaches);
  follow_spell(before, seconds, sample, bars);
  // Or two runs would look like one long one. A run that has been told of goes on.
  if (teaches && seconds < elapsed && elapsed > kHiddenRest * bars.usual(kResting))
    spell_ = std::min(spell_, kNegligible);
  follow_changes(seconds, bars);
  if (!wanders(sample)) {
    add_levels(values, sample, bars);
    if (!has_had_a_break) add_profile(values, sample, teaches ? seconds : 0, bars);
  }
  if (seconds == elapsed && !has_had_a_break)
    set_sides(values, kJumpUp, last_ - earlier_, last_ - earlier_);
  if (readings_ > kMediumReadings / 2) values[kRoughness] = roughness_ * roughness_;
  values[kUnchanged] = unchanged_ + interval_;
  // A counter's filter is still surprised after a reset, and its gains say all else.
  if (const double error = error_of(sample); sample.nature != Nature::kCounter)
    values[kError] = error;
  allow_for_switching(values, sample, bars);
  if (teaches && is_sound) note_moments(elapsed, bars);
  return values;
}

FeatureValues Tracker::inherit(const Inheritance& past, const Sample& sample) {
  interval_ = sample.interval > 0 ? sample.interval : 1;
  readings_ = std::max(past.readings, kMediumReadings);
  age_ = past.seconds > 0 ? past.seconds : readings_ * interval_;
  origin_ = past.mean;
  total_ = past.last;
  last_ = earlier_ = middle_ = quick_ = medium_ = slow_ = past.last - origin_;
  roughness_ = std::sqrt(sample.scale);
  for (LevelMoments& level : levels_) level.variance = past.variance;

  FeatureValues extremes;
  extremes.fill(NAN);
  if (past.readings >= kFewestInherited) {
    std::fill_n(extremes.begin(), kLevelFeatures,
                std::min(kInheritedRoom * past.largest_deviation, kLargestFeature));
  }
  const double largest = past.largest_error;
  const bool is_habit = past.error_variance * past.readings >= kHabitualErrors * largest * largest;
  if (is_habit) {
    extremes[kError] = std::log(std::clamp(largest / sample.scale, 1.0, kLargestFeature));
  }
  return extremes;
}

}  // namespace streamkf
