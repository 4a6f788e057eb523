// The third stage: from a filter's outputs to the stream's estimate, and to its monitors' findings.
#include "engine/native/stream.hpp"

namespace streamkf {
namespace {

Sample sample_of(const Stream& stream, const BatchRow& row, double value) {
  const GroupSettings& settings = stream.group.settings;
  const double* out = row.outputs;
  return {Status(row.status),
          value,
          row.filter_time,
          out[settings.scored ? kPredicted : kExpected],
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
          row.heading,
          settings.has_profile ? Nature(int(out[kNature])) : Nature::kPlain,
          settings.has_profile,
          out[kDaily],
          row.turn,
          stream.seat,
          row.arrived != 0,
          settings.guesses_switches};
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

// The same for a finding.
void publish(Finding& found, double offset, double turn, double start) {
  if (turn && found.usual_high - found.usual_low >= turn)
    found.usual_low = found.usual_high = kUnknown;
  for (double* level :
       {&found.level, &found.reference, &found.value, &found.usual_low, &found.usual_high}) {
    *level = turn ? within_turn(*level, turn, start) : *level + offset;
  }
}

// A stream's state is too long for the processor to fetch ahead by itself.
void prefetch(const Stream& stream) {
  for (std::size_t i = 0; i < stream.state.size(); i += kLine) __builtin_prefetch(&stream.state[i]);
}

}  // namespace

void conclude(const StreamBatch& batch, const std::function<void(std::size_t, Finding)>& tell,
              const std::function<void(std::size_t)>& seat) {
  for (std::size_t i = 0; i < batch.streams.size(); ++i) {
    if (i + 2 < batch.streams.size()) prefetch(*batch.streams[i + 2]);
    Stream& stream = *batch.streams[i];
    BatchRow& row = batch.row(i);
    const GroupSettings& settings = stream.group.settings;
    row.stream = stream.number;
    stream.unconcluded = 0;
    stream.is_unsaved = true;
    if (row.is_absorbed) continue;
    row.mark_code();

    // What the inputs explain is no news, so a regression's monitor is shown only the rest.
    Sample filtered = sample_of(stream, row, row.filter_value);
    const bool explains = (settings.inputs || settings.member >= 0) && !settings.scored;
    const double explained = explains ? filtered.expected : 0, offset = explained + row.offset;
    for (double* level : {&filtered.value, &filtered.expected, &filtered.mean}) *level -= explained;
    filtered.offset = row.turn ? 0 : offset;

    publish(row, settings);
    if (!filtered.is_refused()) {
      stream.latest().take(row);
      stream.foreseen.assign(batch.end_of_row(i) - settings.foreseen_size(), batch.end_of_row(i));
    }
    const Sample shown = sample_of(stream, row, row.value);
    for (const StreamGroup::Monitor& monitor : stream.group.monitors) {
      const Sample& sample = monitor.sees_records ? shown : filtered;
      Finding found = monitor.observe(&stream.state[monitor.start], sample, settings);
      if (!found.name) continue;
      if (std::isnan(found.rise)) found.rise = found.level - found.reference;
      if (!monitor.sees_records) publish(found, offset, row.turn, row.turn_start);
      // The range of what is left unexplained is no range of the readings.
      if (explains) found.usual_low = found.usual_high = kUnknown;
      tell(i, found);
    }
    if (!stream.has_asked_for_seat && stream.peers() && stream.peers()->is_lasting()) {
      stream.has_asked_for_seat = true;
      seat(i);
    }
  }
}

}  // namespace streamkf
