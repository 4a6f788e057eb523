#include "monitor/native/detector.hpp"

namespace streamkf {
namespace {

using std::abs;

// An incident ends after so long a calm. A spike, or a stuck value that has moved, needs only a few
// readings. On a young stream any other needs a few more, and the length of a block.
constexpr double kCalmSeconds = Tracker::kSlowSeconds;
constexpr double kCalmReadings = 20;
constexpr double kLongCalmReadings = 60;

constexpr double kAdoptionSeconds = kDaySeconds;  // What lasts so long is the new state of things.
// A stuck value or a load that has stopped has nothing to teach, so it is waited out for longer.
// Not so on a stream that is too young to have seen two nights.
constexpr double kLongestHold = 7 * kDaySeconds;
constexpr double kGrownSeconds = 2 * kDaySeconds;
// A gross change starts the history afresh, and so does the way back. A third makes it a habit,
// until the stream has gone so long without one.
constexpr double kMostRestarts = 2;
constexpr double kRestartMemory = kMonthSeconds;

// A sudden move is a shift once so many readings have kept this share of it. One that has not been
// told yet needs a reading less.
constexpr double kStepReadings = kLastingRun + 1;
constexpr double kStepKept = 0.4;
// In its first readings a stream meets much that is new. There a spike waits to see if it lasts.
constexpr double kYoungReadings = 750;

// A reading is sudden if this share of its way from the medium mean is new. A mean has moved
// abruptly if the medium mean has yet to go this share of its way from the long-term one.
constexpr double kSuddenShare = 0.5;
constexpr double kAbruptShare = 0.85;
constexpr double kPartedErrors = 3;  // Of its usual largest error. Further off, it is no good peer.
constexpr double kShortestSpell = 1.5;  // In intervals. One that has never been is 1.
constexpr double kUnseenReadings = 3;   // The filter needs at most so many for its first forecast.
constexpr double kEndlessRuns = 2;      // of the bar for a run, after which a load never rests

}  // namespace

Detector::Trouble Detector::open() const {
  const double stored = incident_.trouble;
  return stored > 0 && stored <= kStopped ? Trouble(int(stored)) : kNone;
}

void Detector::assume_incident(int trouble) {
  incident_ = {double(trouble), tracker_.age(), tracker_.age()};
  incident_.steady_readings = trouble ? kCalmReadings : 0;
  step_ = {};
  signature_.start(tracker_, bars_);
}

Bars::Context Detector::context(const MonitorSettings& settings, bool has_profile) const {
  return {tracker_.age(), tracker_.readings(), settings.seconds_between_false_alarms,
          has_profile,    bool(is_counter_),   tracker_.levels()};
}

Bars::Context Detector::context(const Reading& reading) const {
  return context(reading.settings, reading.sample.has_profile);
}

Finding Detector::start_afresh(const Reading& reading) {
  incident_.is_adopted = 1;
  const Finding found = open() && !incident_.is_untold ? ending(reading) : Finding{};
  Detector fresh;
  fresh.restarts_ = restarts_;
  fresh.is_counter_ = reading.sample.nature == Nature::kCounter;
  if (fresh.is_counter_ == is_counter_) {  // Or else the features are of another quantity.
    fresh.signature_ = signature_;
    fresh.answers_ = answers_;
  }
  // What was normal as an event has become the level, so it must not excuse further moves.
  if (is_answered(Answer::kNormal)) fresh.answers_.forget_normal();
  *this = fresh;
  return found;
}

// Whether the stuck value or the spell that the incident is about has not been broken.
bool Detector::goes_on() {
  const Trouble trouble = open();
  if (trouble < kRunsLong) return false;
  const double spell = trouble == kStopped ? -tracker_.spell_seconds() : tracker_.spell_seconds();
  const double seconds = trouble == kStuck ? tracker_.unchanged_seconds() : spell;
  const bool is_unbroken = seconds > 0 && seconds >= incident_.run_seconds;
  // Its after-effects are not to be adopted for having lasted so long.
  if (!is_unbroken && !std::isnan(incident_.run_seconds)) incident_.opened = tracker_.age();
  incident_.run_seconds = is_unbroken ? seconds : kUnknown;
  return is_unbroken;
}

// Whether nothing is learnt, because such a value or spell is going on.
bool Detector::is_waited_out() const {
  const bool is_at_rest = open() != kStuck || tracker_.origin() + tracker_.reading() == 0;
  const bool may_be_a_night = is_at_rest && incident_.opened <= kGrownSeconds;
  return incident_.run_seconds > 0 && !may_be_a_night;
}

// Whether a spell under way is the longest yet. If it were learnt as it grew, it would never pass
// its bar. But that is how a young stream learns its first night, unless it cycles as a fridge
// does.
bool Detector::sets_a_record(const Reading& reading) const {
  const double age = tracker_.age();
  const auto is_longest = [&](Feature spell) {
    const double seconds = reading.values[spell];
    return seconds > bars_.record(spell) + tracker_.interval() && seconds < age / 2;
  };
  return (age > Bars::kKnownSeconds || tracker_.cycles(reading.sample, bars_)) &&
         (is_longest(kRunning) || is_longest(kResting) || is_longest(kUnchanged));
}

// A block waits for the outcome of a fresh incident, and is cut short by one that lasts.
bool Detector::is_block_over(const Reading& reading) const {
  if (!bars_.has_enough_readings()) return false;
  const double age = tracker_.age(), length = bars_.block_seconds();
  const double seconds = age - bars_.block_start();
  if (!reading.passed) return seconds >= length && !sets_a_record(reading);
  const double lasted = open() ? std::min(age - incident_.opened, seconds) : 0;
  return lasted >= std::min(length, kAdoptionSeconds) &&
         lasted > kStepReadings * tracker_.interval();
}

// Whether a stream that had come to rest in its incident has suddenly gone further from normal.
bool Detector::is_another(const Reading& reading) {
  const double half_range = (bars_.bar(kHigh) + bars_.bar(kLow)) / 2;
  const bool is_sudden =
      reading.jumps() || abs(tracker_.reading() - reading.level_before) > half_range;
  const bool was_steady = incident_.steady_readings >= kCalmReadings;
  incident_.steady_readings = is_sudden ? 0 : incident_.steady_readings + 1;
  const auto is_new_peak = [&](Feature side) {
    const bool is_normal = reading.normal & set_of(side);
    return reading.passes(side) && !is_normal && reading.values[side] > bars_.peak(side);
  };
  const bool is_more_noise = open() == kNoisy && !reading.passes(kError);
  return is_sudden && was_steady && !is_more_noise && (is_new_peak(kHigh) || is_new_peak(kLow));
}

Detector::Trouble Detector::diagnose(const Reading& reading) const {
  if (!reading.passed) return kNone;
  const bool switches = tracker_.switches(reading.sample, bars_);
  const bool is_off = switches && tracker_.spell_seconds() < 0;
  if (reading.passes(kResting) || (reading.passes(kUnchanged) && is_off)) return kStopped;
  if (switches && reading.values[kRunning] > kEndlessRuns * bars_.bar(kRunning)) return kNeverRests;
  if (reading.passes(kUnchanged)) return kStuck;
  if (reading.passes(kRunning)) return kRunsLong;
  const bool draws_more = reading.passes(kQuickHigh) || (open() == kShift && !step_.is_undone);
  if (reading.passes(kSlowHigh) && !draws_more && switches &&
      tracker_.cycles(reading.sample, bars_))
    return kRunsMore;
  if (reading.passes_a_side(kAbovePeers)) return kOffPeers;
  if (reading.passes(kRoughness)) return kNoisy;

  const double level = tracker_.reading(), middle = tracker_.middle(), medium = tracker_.medium();
  if (reading.passes_a_side(kQuickHigh)) {
    return abs(middle - medium) > kAbruptShare * abs(middle - tracker_.mean()) ? kShift : kDrift;
  }
  if (reading.passes_a_side(kSlowHigh)) return kDrift;
  if (reading.passes_a_side(kAboveProfile)) return kOffProfile;
  const bool is_sudden =
      reading.jumps() || abs(level - reading.level_before) > kSuddenShare * abs(level - medium);
  return is_sudden || open() ? kSpike : kDrift;
}

// A wild reading is a spike. The next few show whether it began a shift, so other names wait.
Detector::Trouble Detector::follow_step(const Reading& reading, Trouble found) {
  const Sample& sample = reading.sample;
  const double error = sample.value - sample.expected;
  const double gained = tracker_.origin() + tracker_.reading() - step_.move.from;
  // How far this reading is from where the stream would be, had the last few not pulled its filter.
  const double apart = step_.is_gain ? gained : error + step_.correction;
  step_.correction += sample.mean - sample.expected;
  const bool was_running = step_.run > 0;
  // The default model's estimate may leap to a reading that has not pulled its filters, and so
  // overstate the correction. There the reading itself must have stayed away too.
  const double kept = (sample.value - step_.move.from) / (step_.move.to - step_.move.from);
  const bool is_back = sample.has_profile && !step_.is_gain && kept <= kStepKept;
  step_.run = was_running && !is_back && apart / step_.size > kStepKept ? step_.run + 1 : 0;
  if (!step_.run && step_.size && -error / step_.size > 1 - kStepKept) step_.is_undone = 1;
  // The way back from a spike is a jump too, and begins no step.
  const bool is_wild = reading.passes(kError) || reading.passes_a_side(kHigh);
  if (found == kSpike && !was_running && (!open() || (open() == kSpike && is_wild))) {
    const bool is_gain = is_counter_ && !std::isnan(reading.values[kHigh]);
    const Move move = move_of(reading, kSpike, is_gain);
    const double size = is_gain ? move.to - move.from : error;
    step_ = {move, size, 1, double(is_gain), 0, sample.mean - sample.expected, sample.offset};
  }
  if (open() != kSpike || !(was_running || step_.run) || found > kShift) return found;
  return step_.run >= (incident_.is_untold ? kLastingRun : kStepReadings) ? kShift : kSpike;
}

bool Detector::has_calmed() const {
  const double seconds = tracker_.age() - incident_.last_passed;
  // A dead solar panel is not mended by the night, when 0 is usual.
  const bool goes_by_the_hour = open() == kOffProfile || open() == kOffPeers;
  if (goes_by_the_hour && tracker_.unchanged_seconds() > seconds) return false;
  if (seconds > kCalmSeconds) return true;
  if (open() == kSpike || open() >= kStuck) return incident_.calm_readings >= kCalmReadings;
  return incident_.calm_readings >= kLongCalmReadings && seconds > bars_.block_seconds();
}

// Opens the incident, or gives it a name that says more.
Finding Detector::name_incident(const Reading& reading, Trouble found, bool replaces) {
  const bool waits = found == kSpike && !replaces && tracker_.readings() < kYoungReadings;
  if (!open()) incident_.opened = tracker_.age();
  incident_.trouble = found;
  incident_.run_seconds = 0;
  incident_.is_untold = waits;
  if (found == kShift && !step_.run) {
    const Move move = move_of(reading, kShift, is_counter_);
    step_ = {move, move.to - move.from, 0, is_counter_, 0, 0, reading.sample.offset};
  }
  Finding finding = waits || is_answered(Answer::kNormal) ? Finding{} : finding_of(found, reading);
  finding.is_another = replaces;
  return finding;
}

Finding Detector::update_incident(const Reading& reading, bool is_held) {
  const bool replaces = open() && is_another(reading) && !incident_.is_untold;
  // An incident that another replaces has no signature of its own: the new one stands for both.
  if (!open() || (replaces && is_answered(Answer::kNormal))) signature_.start(tracker_, bars_);
  if (replaces) {
    if (is_answered(Answer::kFault)) answers_.take(signature_, Answer::kFault);
    incident_ = {};
    step_ = {};
  }
  const Trouble found = follow_step(reading, replaces ? kSpike : diagnose(reading));
  // A filter that has had one value for long is surprised by any other.
  const Bars::Set ignored = open() >= kRunsLong ? set_of(kError) : 0;
  if (reading.passed & ~ignored || is_held || fault_lingers(reading)) {
    incident_.last_passed = tracker_.age();
    incident_.calm_readings = 0;
  } else {
    ++incident_.calm_readings;
  }

  // A slow change doesn't become a step, nor the other way round.
  const bool is_level = open() >= kOffProfile && found <= kShift;
  if (found > open() && !is_level) return name_incident(reading, found, replaces);
  if (incident_.is_untold) {
    incident_.is_untold = step_.run == kLastingRun - 1;
    return incident_.is_untold ? Finding{} : finding_of(kSpike, reading);
  }
  if (!has_calmed() || (open() != kSpike && sets_a_record(reading))) return {};
  const Finding finding = ending(reading);
  settle_fault(reading);
  incident_ = {};
  step_ = {};
  bars_.learn(false, context(reading));
  return finding;
}

void Detector::inherit(Reading& reading) {
  const FeatureValues extremes = tracker_.inherit(std::exchange(inheritance_, {}), reading.sample);
  bars_.assume(extremes, context(reading));
  if (!incident_.is_untold) assume_incident(open());
  incident_.opened = tracker_.age();
}

void Detector::measure(Reading& reading) {
  const Sample& sample = reading.sample;
  reading.level_before = tracker_.quick();
  reading.values = tracker_.take(sample, bars_, !is_waited_out(), !is_a_fault());
  if (const bool has_level = !std::isnan(reading.values[kUnchanged]); has_level) {
    // Once it has parted from its peers, they must not be blamed when that is adopted.
    const double usual = std::max(bars_.usual(kAbovePeers), bars_.usual(kBelowPeers));
    const bool is_troubled = open() > kSpike || abs(peers_.error()) > kPartedErrors * usual;
    peers_.take(sample.time, tracker_.middle(), tracker_.off_profile(), is_troubled, sample.seat);
  }
  reading.values[kAbovePeers] = peers_.error();
  reading.values[kBelowPeers] = -peers_.error();
  judge(reading);
}

void Detector::judge(Reading& reading) const {
  if (tracker_.readings() + kUnseenReadings <= reading.settings.warmup_readings) return;
  reading.passed = bars_.passed_by(reading.values, tracker_.flicker(reading.sample));
  if (!tracker_.switches(reading.sample, bars_))
    reading.passed &= ~(set_of(kRunning) | set_of(kResting));
  // What has never run, or seldom rests, has no usual length for that.
  const double shortest = kShortestSpell * tracker_.interval();
  if (bars_.record(kRunning) < shortest) reading.passed &= ~set_of(kRunning);
  if (bars_.usual(kResting) < shortest) reading.passed &= ~set_of(kResting);
  if (answers_.are_given()) apply_answers(reading);
}

// An incident that is still over a bar is adopted. Returns whether the history is of use any more.
bool Detector::end_block(Reading& reading) {
  const bool is_adopted = open() && reading.passed;
  if (tracker_.age() > kRestartMemory) restarts_ = 0;
  // What was called normal joins the old normal, unless it has come to stay.
  const bool joins =
      is_answered(Answer::kNormal) && tracker_.age() - incident_.opened < kAdoptionSeconds;
  if (is_adopted && !joins && tracker_.is_grossly_off(bars_) && restarts_ < kMostRestarts) {
    ++restarts_;
    return false;
  }
  if (is_adopted) incident_.is_adopted = 1;
  bars_.end_block(is_adopted, context(reading));
  judge(reading);
  return open() || !bars_.starts_oddly();
}

Finding Detector::observe(const Sample& sample, const MonitorSettings& settings) {
  if (!sample.has_value()) return {};
  Reading reading{sample, settings, 0, {}, 0};
  // The filter has yet to start, or has started again after junk.
  if (sample.status == kWarmup && !(sample.scale < INFINITY)) {
    return tracker_.readings() ? start_afresh(reading) : Finding{};
  }
  if (is_counter_ != (sample.nature == Nature::kCounter)) return start_afresh(reading);
  if (inheritance_.readings > 0) inherit(reading);
  measure(reading);

  if (is_answered(Answer::kNormal) && outgrows_answer(reading)) {
    assume_incident(kNone);
    judge(reading);
  }

  const bool is_held = goes_on();
  if (!is_at_fault(reading)) {  // A fault never becomes the new state of things.
    if (is_held && tracker_.age() - incident_.opened > kLongestHold) return start_afresh(reading);
    if (!is_waited_out() && is_block_over(reading) && !end_block(reading)) {
      return start_afresh(reading);
    }
  }
  const Finding finding = open() || reading.passed ? update_incident(reading, is_held) : Finding{};
  if (open()) follow_signature(reading);
  bars_.note(reading.values);
  return finding;
}

}  // namespace streamkf
