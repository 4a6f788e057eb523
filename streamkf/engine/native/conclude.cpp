// The third stage: from a filter's outputs to the stream's estimate, and to its monitors' findings.
#include "engine/native/stream.hpp"

namespace streamkf {
namespace {

Sample sample_of(const BatchRow& row, double value, bool scored) {
  const double* out = row.outputs;
  return {Status(row.status),
          value,
          row.filter_time,
          out[scored ? kPredicted : kExpected],
          out[kPredictedSd],
          out[kMean],
          out[kSd],
          out[kRate],
          out[kQuantisationStep],
          out[kStepSeconds],
          out[kScore],
          out[kPull],
          BayesSignal(row.signal),
          Code(int(row.code)),
          row.heading};
}

// Brings the figures from the filter's scale to the sensor's.
void publish(BatchRow& row, const GroupSettings& settings) {
  double* out = row.outputs;
  const double reading = row.value;
  row.value = row.filter_value;
  if (settings.sensors) {
    for (double* level : {&row.value, out + kMean, out + kPredicted, out + kLower, out + kUpper})
      *level += row.offset;
  } else if (const double turn = row.turn, start = row.turn_start; turn) {
    // An interval moves with its forecast, and may reach past the ends of the turn.
    const double moved = within_turn(out[kPredicted], turn, start) - out[kPredicted];
    out[kLower] += moved;
    out[kUpper] += moved;
    row.offset = within_turn(out[kMean], turn, start) - out[kMean];
    for (double* level : {&row.value, out + kMean, out + kPredicted})
      *level = within_turn(*level, turn, start);
  }
  // A guess never changes what a record shows of the reading.
  if (row.code || settings.guesses_angle) row.value = reading;
  if (settings.ahead_seconds && !settings.can_forecast) {
    row.heading = heading_by_rate(out[kMean], out[kRate], settings);
  }
}

// The same for a finding. A level stays the short way round from its reference.
void publish(Finding& found, double offset, double turn, double start) {
  found.level += offset;
  found.reference += offset;
  if (!turn) return;
  const double reference = within_turn(found.reference, turn, start);
  found.level = std::isnan(reference) ? within_turn(found.level, turn, start)
                                      : found.level + reference - found.reference;
  found.reference = reference;
  found.value = within_turn(found.value, turn, start);
}

// A stream's state is too long for the processor to fetch ahead by itself.
void prefetch(const Stream& stream) {
  for (std::size_t i = 0; i < stream.state.size(); i += kLine) __builtin_prefetch(&stream.state[i]);
}

}  // namespace

Findings conclude(const StreamBatch& batch) {
  Findings findings;
  for (std::size_t i = 0; i < batch.streams.size(); ++i) {
    if (i + 2 < batch.streams.size()) prefetch(*batch.streams[i + 2]);
    Stream& stream = *batch.streams[i];
    BatchRow& row = batch.row(i);
    const GroupSettings& settings = stream.group.settings;
    row.stream = stream.number;
    stream.unconcluded = 0;
    if (row.is_absorbed) continue;
    row.mark_code();

    // What the inputs explain is no news, so a regression's monitor is shown only the rest.
    Sample filtered = sample_of(row, row.filter_value, settings.scored);
    const bool explains = (settings.inputs || settings.member >= 0) && !settings.scored;
    const double explained = explains ? filtered.expected : 0, offset = explained + row.offset;
    for (double* level : {&filtered.value, &filtered.expected, &filtered.mean}) *level -= explained;

    publish(row, settings);
    if (!filtered.is_refused()) {
      stream.latest().take(row);
      stream.foreseen.assign(batch.end_of_row(i) - settings.foreseen_size(), batch.end_of_row(i));
    }
    const Sample shown = sample_of(row, row.value, settings.scored);
    for (const StreamGroup::Monitor& monitor : stream.group.monitors) {
      const Sample& sample = monitor.sees_records ? shown : filtered;
      Finding found = monitor.observe(&stream.state[monitor.start], sample, settings);
      if (!found.name) continue;
      if (!monitor.sees_records) publish(found, offset, row.turn, row.turn_start);
      findings.push_back({i, found});
    }
  }
  return findings;
}

}  // namespace streamkf
