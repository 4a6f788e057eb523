// The first stage: from a reading as it came to the time and the value that its filter is given.
#include "engine/native/stream.hpp"

namespace streamkf {
namespace {

// Keeps the stream as it is before a leap, or takes a leap back. Returns the bits of Jump.
int follow_leaps(Stream& stream, double stamp, bool arrived) {
  BeforeLeap& before = stream.before_leap();
  double ahead = stream.timeline().ahead(stamp, arrived);
  int jump = 0;
  if (before.is_kept) {
    if (const double from_before = before.timeline.ahead(stamp, arrived);
        0 < from_before && from_before < -ahead) {
      stream.timeline() = before.timeline;
      stream.quantity() = before.quantity;
      ahead = from_before;
      jump = kRewinds;
    } else if (ahead > 0 || arrived || std::isnan(stamp)) {
      jump = kConfirmsLeap;
    }
    if (jump) before = {};
  }
  if (!stream.timeline().is_far(ahead)) return jump;
  before = {1, stream.timeline(), stream.quantity()};
  return jump | kLeaps;
}

Code code_of(Stream& stream, double value) {
  const GroupSettings& settings = stream.group.settings;
  const bool is_ignored = value < settings.valid_low || value > settings.valid_high ||
                          std::count(settings.ignored.begin(), settings.ignored.end(), value);
  if (is_ignored && std::isfinite(value)) return Code::kIgnored;
  // The default model would see no trace of a code in a rate, or in an angle that has been turned.
  const double turn = settings.guesses_angle ? stream.quantity().angle().turn() : settings.turn;
  const bool is_impossible = settings.counter ? value < 0 : turn && std::fabs(value) > turn;
  const bool is_code = is_impossible && stream.group.rows &&
                       stream.group.rows->spec().guesses & kGuessCodes && is_sentinel(value);
  return is_code ? Code::kKnown : Code::kNone;
}

void prepare_one(Stream& stream, BatchRow& row) {
  const GroupSettings& settings = stream.group.settings;
  row.is_prepared = row.noise_ratio = 1;
  if (settings.sensors) stream.fusion().put_in_order(stream.sensors(), row);
  if (row.is_absorbed) return;

  const double stamp = row.filter_time;
  double &time = row.filter_time, &value = row.filter_value;
  row.jump = follow_leaps(stream, stamp, row.arrived);
  if (!std::isnan(stamp)) time = stream.timeline().place(stamp, row.arrived, value, row.now);
  const bool is_late = time < stream.timeline().last();
  if (settings.sensors && !is_late) stream.fusion().time = stamp;
  Quantity& quantity = stream.quantity();
  row.value = value;
  row.code = int(code_of(stream, value));
  if (row.code) value = kUnknown;
  if (settings.counter) value = quantity.rate_of(value, time, row.arrived);
  if (settings.turn) value = quantity.unwrapped(value, settings.turn);
  const bool is_far_out = std::fabs(value) > AngleGuess::kDegrees;
  if (settings.guesses_angle && !is_late && !(is_far_out && is_sentinel(value))) {
    value = quantity.unwrapped_if_angle(value, stream.named_turn);
  }
  row.turn = settings.guesses_angle ? quantity.angle().turn() : settings.turn;
  row.turn_start = settings.guesses_angle ? quantity.angle().start() : 0;
}

}  // namespace

Places prepare(const StreamBatch& batch) {
  Places jumps;
  for (std::size_t i = 0; i < batch.streams.size(); ++i) {
    if (!batch.row(i).is_prepared) prepare_one(*batch.streams[i], batch.row(i));
    if (batch.row(i).jump) jumps.push_back(i);
  }
  return jumps;
}

}  // namespace streamkf
