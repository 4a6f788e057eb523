// The figures that the detector gives with what it finds. Each level is a reading or a mean of
// readings, so a message never has a value that the sensor could not give.
#include "monitor/native/detector.hpp"

namespace streamkf {
namespace {

constexpr double kDigits = 6;  // that a float keeps

// A level that is counted from `origin`, on the sensor's scale. It is rounded to the digits that
// are sure, or a floor of 0 might come out a hair below it.
double on_scale(double origin, double level) {
  const double per_unit = std::pow(10, kDigits - std::ceil(std::log10(std::fabs(level))));
  const double rounded = std::round((origin + level) * per_unit) / per_unit;
  return std::isfinite(rounded) ? rounded + 0.0 : origin + level;
}

}  // namespace

// From where the stream was expected to be, to this reading.
Move Detector::move_of(const Reading& reading, Trouble trouble, bool is_gain) const {
  const double origin = tracker_.origin();
  if (is_counter_ && !is_gain) return {reading.sample.expected, reading.sample.value};
  const bool is_by_filter = reading.passes(kError) && !is_gain;
  double before = is_by_filter ? reading.sample.expected - origin : reading.level_before;
  // A filter's trend may overshoot.
  const double previous = tracker_.previous();
  before = std::max(before, std::min(previous, -std::fmax(bars_.usual(kLow), -previous)));
  before = std::min(before, std::max(previous, std::fmax(bars_.usual(kHigh), previous)));
  if (!reading.passes(kError) && reading.passes_a_side(kJumpUp)) before = previous;
  if (trouble == kShift) before = tracker_.medium();
  return {on_scale(origin, before),
          is_gain ? on_scale(origin, tracker_.reading()) : reading.sample.value};
}

// The records of a mean or the usual extremes of the readings, which glitches don't widen. The
// block under way is not in the history yet, so the range is stretched to where the stream has just
// been.
void Detector::add_usual_range(Finding& found, Feature high, bool is_of_a_mean) const {
  const auto extreme = [&](Feature side) {
    const double of_mean = bars_.record(side) < INFINITY ? bars_.record(side) : bars_.usual(side);
    return is_of_a_mean ? of_mean : std::max(of_mean, bars_.usual(side == high ? kHigh : kLow));
  };
  const double low = on_scale(tracker_.origin(), -extreme(Feature(high + 1)));
  if (std::isnan(low)) return;
  found.usual_low = std::min(low, found.reference);
  found.usual_high = std::max(on_scale(tracker_.origin(), extreme(high)), found.reference);
}

Finding Detector::finding_of(Trouble trouble, const Reading& reading) const {
  const Sample& sample = reading.sample;
  const double origin = tracker_.origin();
  const double spell = std::max(std::fabs(tracker_.spell_seconds()), tracker_.interval());
  Finding found{nullptr, on_scale(origin, tracker_.middle()), kUnknown, 2 * sample.scale};
  found.is_gain = trouble == kSpike || trouble == kShift ? step_.is_gain : is_counter_;
  if (found.is_gain) found.usual_spread *= kHourSeconds / tracker_.interval();
  const double offset_since = step_.offset - sample.offset;
  const bool is_slow =
      trouble == kDrift && !reading.passes_a_side(kHigh) && !reading.passes_a_side(kQuickHigh);
  const double slow_seconds =
      std::max(Tracker::kSlowSeconds, (Tracker::kSlowReadings - 1) * tracker_.interval());
  const auto spell_of = [&](const char* name, Feature feature) {
    found.name = name;
    found.seconds = spell;
    found.usual_seconds = bars_.usual(feature);
  };

  switch (trouble) {
    case kNone:
    case kSpike:
      found.name = "spike";
      found.reference = step_.move.from + offset_since;
      found.level = step_.move.to + offset_since;
      break;
    case kShift:
      found.name = "shift";
      found.reference = step_.move.from + offset_since;
      if (sample.offset || (is_counter_ && !found.is_gain)) found.level = sample.value;
      found.seconds = step_.run ? tracker_.age() - incident_.opened : spell;
      break;
    case kDrift:
      found.name = is_slow ? "slow_drift" : "drift";
      found.reference = on_scale(origin, tracker_.mean());
      found.level = on_scale(origin, is_slow                        ? tracker_.slow()
                                     : reading.passes_a_side(kHigh) ? tracker_.reading()
                                                                    : tracker_.quick());
      found.seconds = is_slow ? slow_seconds : spell;
      break;
    case kOffProfile:
      found.name = sample.has_profile ? "off_profile" : "off_forecast";
      found.reference = on_scale(origin, Tracker::usual_of(sample) - origin);
      found.seconds = Tracker::kQuickReadings * tracker_.interval();
      if (sample.has_profile) found.seconds = std::max(found.seconds, Tracker::kProfileSeconds);
      break;
    case kNoisy:
      found.name = "noise";
      found.level = kUnknown;
      found.spread = reading.values[kRoughness];
      found.usual_spread = bars_.usual(kRoughness);
      found.seconds = Tracker::kMediumReadings * tracker_.interval();
      break;
    case kOffPeers: {
      found.name = "off_peers";
      const double level = peers_.slow_mean(), implied = level - peers_.error();
      found.level = on_scale(origin, level);
      found.rise = peers_.error();
      const double lowest = std::min(level, -bars_.record(kLow));
      const double highest = std::max(level, bars_.record(kHigh));
      found.reference = on_scale(origin, std::max(lowest, std::min(implied, highest)));
      found.usual_spread = std::max(bars_.usual(kAbovePeers), bars_.usual(kBelowPeers));
      found.seconds = Tracker::kSlowSeconds;
      found.peers = peers_.chosen();
      break;
    }
    case kRunsMore:
      found.name = "runs_more";
      found.level = on_scale(origin, tracker_.slow());
      found.reference = on_scale(origin, tracker_.mean());
      found.seconds = slow_seconds;
      break;
    case kStuck:
      found.name = "stuck";
      found.value = is_counter_ ? found.level : sample.value;
      found.level = kUnknown;
      found.seconds = tracker_.unchanged_seconds();
      found.usual_seconds = bars_.usual(kUnchanged);
      break;
    case kRunsLong:
      spell_of("runs_long", kRunning);
      break;
    case kNeverRests:
      spell_of("never_rests", kRunning);
      break;
    case kStopped:
      spell_of(tracker_.cycles(sample, bars_) ? "stopped" : "rests_long",
               reading.passes(kResting) ? kResting : kUnchanged);
      break;
  }
  if (trouble <= kShift && trouble != kOffProfile && found.is_gain == bool(is_counter_) &&
      !bars_.is_assumed()) {
    add_usual_range(found, is_slow ? kSlowHigh : kQuickHigh, trouble == kDrift);
  }
  if (std::isnan(sample.time)) {  // Its seconds are readings.
    found.readings = std::exchange(found.seconds, kUnknown);
    found.usual_seconds = kUnknown;
  }
  return found;
}

Finding Detector::ending(const Reading& reading) const {
  const double medium = tracker_.medium();
  const double level = on_scale(tracker_.origin(), is_counter_ ? medium : tracker_.middle());
  bool has_stayed =
      incident_.is_adopted || medium > bars_.usual(kHigh) || -medium > bars_.usual(kLow);
  if (open() == kShift && !is_counter_) {
    // Noise can look like a step back, and a daily cycle can move the level, so both have a say.
    const int signs_of_return = bool(step_.is_undone) + step_.move.is_undone(level);
    has_stayed = signs_of_return < (incident_.is_adopted ? 2 : 1);
  }
  if (open() >= kRunsLong) has_stayed = !std::isnan(incident_.run_seconds);
  Finding found{has_stayed ? "settled" : "recovered", level, kUnknown, 2 * reading.sample.scale};
  found.is_gain = is_counter_;
  if (is_counter_) found.usual_spread = std::fabs(level) / 10;  // for two digits
  return found;
}

}  // namespace streamkf
