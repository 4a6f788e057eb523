// The second stage, and the only one that varies by model: each group's share goes to the kernel.
#include <memory>
#include <unordered_map>

#include "engine/native/stream.hpp"

namespace streamkf {
namespace {

// The share of the state's information that the Bayes monitor keeps after a change, as in the book.
constexpr double kInterventionDiscount = 0.1;

// One call of the kernel, for readings of one group.
void run_kernel(const StreamBatch& batch, const Places& places) {
  const StreamGroup& group = batch.streams[places[0]]->group;
  const GroupSettings& settings = group.settings;
  const std::size_t count = places.size(), series = group.rows->spec().series;
  std::vector<std::int64_t> ids(count);
  std::vector<double> values(count * series), times(count), inputs(count * settings.inputs);
  const auto arrived = std::make_unique<bool[]>(count),
             named_counters = std::make_unique<bool[]>(count);
  for (std::size_t i = 0; i < count; ++i) {
    const BatchRow& row = batch.row(places[i]);
    ids[i] = batch.streams[places[i]]->row;
    times[i] = row.filter_time;
    arrived[i] = row.arrived;
    named_counters[i] = batch.streams[places[i]]->is_named_counter;
    std::copy_n(settings.member < 0 ? &row.filter_value : row.inputs(), series,
                &values[i * series]);
    std::copy_n(row.inputs(), settings.inputs, inputs.data() + i * settings.inputs);
    if (row.signal == int(BayesSignal::kOutlier)) values[i] = kUnknown;
  }

  std::vector<double> outputs(kOutputCount * count * series);
  std::vector<std::uint8_t> statuses(count * series);
  Batch call{};
  call.count = count;
  call.ids = ids.data();
  call.values = values.data();
  call.times = times.data();
  call.arrived = arrived.get();
  call.named_counters = named_counters.get();
  call.regressors = inputs.data();
  call.outputs = outputs.data();
  call.output_count = kOutputCount;
  call.statuses = statuses.data();
  Trace weighted{};  // A fusion's readings come one at a time.
  weighted.noise_ratios = &batch.row(places[0]).noise_ratio;
  call.lone = settings.sensors;
  call.trace = settings.sensors ? &weighted : nullptr;
  group.rows->run(call);

  for (std::size_t i = 0; i < count; ++i) {
    BatchRow& row = batch.row(places[i]);
    const std::size_t own = i * series + std::max(settings.member, 0);
    for (int k = 0; k < kOutputCount; ++k) row.outputs[k] = outputs[k * count * series + own];
    row.status = row.signal == int(BayesSignal::kOutlier) ? std::uint8_t(kOutlier) : statuses[own];
    row.mark_code();
  }
}

BayesSignal judge(Stream& stream, const BatchRow& row) {
  Rows& rows = *stream.group.rows;
  const auto forecast = [&](double ahead) {
    double outputs[kPublicOutputs];
    std::uint8_t status;
    Batch call{};
    call.count = 1;
    call.ids = &stream.row;
    call.times = &ahead;
    call.outputs = outputs;
    call.output_count = kPublicOutputs;
    call.statuses = &status;
    rows.run(call);
    return std::pair(outputs[kPredicted], outputs[kPredictedSd]);
  };
  const auto inflate = [&](double factor, double surprise) {
    rows.inflate(stream.row, factor, surprise);
  };
  return stream.evidence().judge(row.filter_value, row.filter_time,
                                 stream.group.settings.bayes_threshold, kInterventionDiscount,
                                 forecast, inflate);
}

bool looks_ahead(const GroupSettings& settings) {
  return settings.can_forecast && (settings.ahead_seconds || settings.foreseen_size());
}

void look_ahead(const StreamBatch& batch, std::size_t place) {
  const Stream& stream = *batch.streams[place];
  BatchRow& row = batch.row(place);
  const GroupSettings& settings = stream.group.settings;
  const double mean = row.outputs[kMean];
  const double offset = row.turn ? within_turn(mean, row.turn, row.turn_start) - mean : row.offset;
  const Standing now{mean + offset, offset, row.outputs[kStepSeconds], row.turn, row.turn_start};
  if (settings.ahead_seconds) row.heading = heading_by_forecast(stream, now);
  if (const std::size_t size = settings.foreseen_size())
    foresee(stream, now, batch.end_of_row(place) - size);
}

// A fusion, the Bayes monitor and a forecast need the filter between one reading and the next.
void run_in_turn(const StreamBatch& batch, std::size_t place) {
  Stream& stream = *batch.streams[place];
  BatchRow& row = batch.row(place);
  const GroupSettings& settings = stream.group.settings;
  if (settings.sensors) stream.fusion().weigh(stream.sensors(), row);
  if (row.is_absorbed) return;
  const bool is_judged = settings.bayes_threshold &&
                         stream.latest().readings + stream.unconcluded >= settings.warmup_readings;
  if (is_judged) row.signal = int(judge(stream, row));
  run_kernel(batch, {place});
  stream.unconcluded += row.status <= kOutlier;
  if (settings.sensors) stream.fusion().learn(stream.sensors(), row);
  if (looks_ahead(settings)) look_ahead(batch, place);
  if (!settings.bayes_threshold) return;
  row.outputs[kExpected] = stream.evidence().forecast;  // Its findings are in terms of these.
  row.outputs[kPredictedSd] = stream.evidence().scale;
}

}  // namespace

Places filter(const StreamBatch& batch) {
  Places left;
  std::unordered_map<const StreamGroup*, Places> shares;
  for (std::size_t i = 0; i < batch.streams.size(); ++i) {
    const StreamGroup& group = batch.streams[i]->group;
    if (!group.rows) {
      left.push_back(i);
    } else if (group.settings.sensors || group.settings.bayes_threshold ||
               looks_ahead(group.settings)) {
      run_in_turn(batch, i);
    } else {
      shares[&group].push_back(i);
    }
  }
  for (const auto& [group, places] : shares) run_kernel(batch, places);
  return left;
}

}  // namespace streamkf
