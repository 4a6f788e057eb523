// What every reading of a stream touches, beside its row in the kernel. It is one block of doubles,
// made of the named sections that the stream's group asks for.
#pragma once

#include <map>

#include "engine/native/fusion.hpp"
#include "engine/native/quantity.hpp"
#include "engine/native/timeline.hpp"
#include "kernel/auto/codes.hpp"
#include "kernel/step/rows.hpp"
#include "monitor/native/bayes.hpp"
#include "monitor/native/detector.hpp"
#include "monitor/native/silence.hpp"

namespace streamkf {

// A stream's count of readings, and its last estimate.
struct Latest {
  double readings = 0, status = kUnknown;
  double time, value, mean, sd, rate, forecast, lower, upper, noise = kUnknown;
  STREAMKF_STORED(readings, status, time, value, mean, sd, rate, forecast, lower, upper, noise)

  void take(BatchRow& row);
};

// What the stage `prepare` knew of a stream before its time leapt ahead.
struct BeforeLeap {
  double is_kept = 0;
  Timeline timeline;
  Quantity quantity;
  STREAMKF_STORED(is_kept, timeline, quantity)
};

// What a rule asks of the three stages. engine/rules.py says what each is.
struct GroupSettings : MonitorSettings {
  bool scored, has_profile, counter, has_limits;
  int inputs, member, sensors;  // `member` is -1 outside a vector
  double turn, bayes_threshold, expire_seconds;
  double valid_low, valid_high;
  std::vector<double> ignored, horizons;
  bool guesses_angle, guesses_switches, can_forecast, time_to_limit;

  std::size_t foreseen_size() const { return 3 * (horizons.size() + time_to_limit); }
};

// The streams that follow one rule: their settings, their monitors, and the plan of their state.
class StreamGroup {
 public:
  // Where a named part of the state starts, and its fields.
  struct Section {
    std::size_t start;
    Layout layout;
  };
  // A monitor, whatever its type.
  struct Monitor {
    std::size_t start;
    bool sees_records;  // or else the filter's own scale, with no offset, turns or inputs
    Finding (*observe)(double* state, const Sample&, const MonitorSettings&);
  };

  // `rows` is null for a model that is written in Python.
  StreamGroup(Rows* rows, const GroupSettings& settings);

  Rows* const rows;
  const GroupSettings settings;
  std::map<std::string, Section> sections;
  std::vector<double> initial;
  std::vector<Monitor> monitors;
  std::size_t latest, silence, timeline, quantity, before_leap, evidence = 0, fusion = 0;
  std::size_t detector = 0;  // Each of the last three is 0 if the group has none.

 private:
  template <class State>
  std::size_t add(const std::string& section, const std::string& prefix = "");
  template <class State>
  void add_monitor(const std::string& section, bool sees_records);
};

// One stream's state, and the way to its sections.
struct Stream {
  Stream(const StreamGroup& group, std::int64_t row);

  Latest& latest() { return at<Latest>(group.latest); }
  SilenceMonitor& silence() { return at<SilenceMonitor>(group.silence); }
  Timeline& timeline() { return at<Timeline>(group.timeline); }
  Quantity& quantity() { return at<Quantity>(group.quantity); }
  BeforeLeap& before_leap() { return at<BeforeLeap>(group.before_leap); }
  Evidence& evidence() { return at<Evidence>(group.evidence); }
  Detector* detector() { return group.detector ? &at<Detector>(group.detector) : nullptr; }
  Peers* peers() { return detector() ? &detector()->peers() : nullptr; }
  Fusion& fusion() { return at<Fusion>(group.fusion); }
  Fusion::Sensors sensors() {
    Sensor* const first = reinterpret_cast<Sensor*>(&fusion() + 1);
    return {first, first + group.settings.sensors};
  }

  double silent_at() { return silence().heard + silence().timeout(group.settings); }
  double expires_at() { return silence().last + group.settings.expire_seconds; }
  // Whether it may go silent or expire before the time at which it is to be looked at.
  bool is_due_sooner(double now);

  template <class State>
  State& at(std::size_t start) {
    return *reinterpret_cast<State*>(&state[start]);
  }

  const StreamGroup& group;
  const std::int64_t row, number;
  double scheduled = INFINITY;  // when engine/silence.py will next look at it
  int unconcluded = 0;          // readings that were filtered in turn, and are not yet in `latest`
  bool has_asked_for_seat = false;
  bool is_unsaved = false;  // It has had a reading since Python last saved it.
  Seat seat;
  std::vector<double> state;
  // What its name and unit suggest, which Python sets, and the figures of its last `foresee`.
  bool is_named_counter = false;
  double named_turn = 0;
  std::vector<double> foreseen;
};

// Where a stream stands after a reading, on the scale of its records.
struct Standing {
  double mean, offset, interval, turn, turn_start;  // `offset` is over the filter's scale
};

// Writes the forecast and its interval for each horizon. Then, if the settings ask, the seconds
// until a limit is reached: as expected, at the earliest and at the latest.
void foresee(const Stream&, const Standing&, double* figures);
Heading heading_by_forecast(const Stream&, const Standing&);
// For a model that can't forecast by itself, since it needs inputs or is written in Python.
Heading heading_by_rate(double mean, double rate, const MonitorSettings&);

}  // namespace streamkf
