#include "engine/native/stream.hpp"

#include "monitor/native/faults.hpp"
#include "monitor/native/limits.hpp"
#include "monitor/native/scores.hpp"

namespace streamkf {

static std::int64_t streams_made = 0;

void Latest::take(BatchRow& row) {
  const double* out = row.outputs;
  row.readings = readings + (row.status != kMissing);
  *this = {row.readings, row.status,      row.time,    row.value,   out[kMean], out[kSd],
           out[kRate],   out[kPredicted], out[kLower], out[kUpper], out[kNoise]};
}

// Puts a new State at the end of the state, in this section. Returns where it starts.
template <class State>
std::size_t StreamGroup::add(const std::string& section, const std::string& prefix) {
  const State fresh{};
  const std::size_t start = initial.size();
  Layout& layout = sections.try_emplace(section, Section{start, {}}).first->second.layout;
  for (const auto& [name, size] : fresh.layout()) layout.push_back({prefix + name, size});
  const double* numbers = reinterpret_cast<const double*>(&fresh);
  initial.insert(initial.end(), numbers, numbers + sizeof fresh / sizeof(double));
  return start;
}

template <class State>
void StreamGroup::add_monitor(const std::string& section, bool sees_records) {
  const auto observe = [](double* state, const Sample& sample, const MonitorSettings& settings) {
    return reinterpret_cast<State*>(state)->observe(sample, settings);
  };
  monitors.push_back({add<State>(section), sees_records, observe});
}

StreamGroup::StreamGroup(Rows* rows, const GroupSettings& settings)
    : rows(rows), settings(settings) {
  latest = add<Latest>("latest");
  silence = add<SilenceMonitor>("silence_monitor");
  timeline = add<Timeline>("timeline");
  quantity = add<Quantity>("quantity");
  before_leap = add<BeforeLeap>("before_leap");
  if (settings.sensors) fusion = add<Fusion>("fusion");
  for (int k = 0; k < settings.sensors; ++k) add<Sensor>("fusion", std::to_string(k) + ".");
  if (settings.bayes_threshold) {
    evidence = add<Evidence>("evidence");
    add_monitor<BayesMonitor>("change_monitor", false);
  } else if (settings.scored) {
    add_monitor<ScoreMonitor>("change_monitor", false);
  } else {
    add_monitor<Detector>("change_monitor", false);
    detector = monitors.back().start;
  }
  add_monitor<FaultMonitor>("fault_monitor", true);
  if (settings.has_limits) add_monitor<LimitMonitor>("limit_monitor", true);
}

Stream::Stream(const StreamGroup& group, std::int64_t row)
    : group(group), row(row), number(++streams_made), state(group.initial) {}

bool Stream::is_due_sooner(double now) {
  const double least = std::fmin(group.settings.silence_seconds, SilenceMonitor::kLeastSeconds);
  return scheduled > now + least && !silence().is_silent &&
         std::min(silent_at(), expires_at()) < scheduled;
}

}  // namespace streamkf
