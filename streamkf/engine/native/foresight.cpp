// What a stream's settings ask of its forecast: figures at chosen horizons, and when it meets a
// limit.
#include "engine/native/stream.hpp"

namespace streamkf {
namespace {

constexpr int kAheadPoints = 12;  // Within `ahead`. For a day that is every two hours.
// The search for a limit starts one interval ahead and ends in five years, which few batteries
// outlast. Its steps grow by half, but are short enough to see the daily cycle for two days.
constexpr double kLongestSeconds = 5 * 365 * kDaySeconds, kGrowth = 1.5;
constexpr double kFineStep = 2 * kHourSeconds, kFineSeconds = 2 * kDaySeconds;

// A stream's forecasts, on the scale of its records.
class Path {
 public:
  Path(const Stream& stream, std::vector<double> ahead, double offset)
      : seconds(std::move(ahead)), outputs_(kPublicOutputs * seconds.size()), offset_(offset) {
    if (seconds.empty()) return;
    const std::vector<std::int64_t> ids(seconds.size(), stream.row);
    std::vector<std::uint8_t> statuses(seconds.size());
    Batch call{};
    call.count = seconds.size();
    call.ids = ids.data();
    call.times = seconds.data();
    call.skips_rates = true;
    call.outputs = outputs_.data();
    call.output_count = kPublicOutputs;
    call.statuses = statuses.data();
    stream.group.rows->run(call);
  }

  double at(Output output, std::size_t i) const {
    return outputs_[output * seconds.size() + i] + offset_;
  }

  // The seconds until a line through these outputs, from `now`, gets to `limit` on that `side`.
  double time_to(Output output, double now, double limit, double side) const {
    double before = side * (limit - now), then = 0;
    if (!(before > 0)) return before <= 0 ? 0 : kUnknown;
    for (std::size_t i = 0; i < seconds.size() && before < INFINITY; then = seconds[i++]) {
      const double left = side * (limit - at(output, i));
      if (std::isnan(left)) return i ? INFINITY : kUnknown;
      if (left <= 0) return then + (seconds[i] - then) * before / (before - left);
      before = left;
    }
    return INFINITY;
  }

  // The same for whichever limit comes first, by one output for the low and one for the high.
  double time_to_limit(Output falling, Output rising, double now, const MonitorSettings& s) const {
    const double down = time_to(falling, now, s.low, -1), up = time_to(rising, now, s.high, 1);
    return std::isnan(down + up) ? kUnknown : std::min(down, up);
  }

  const std::vector<double> seconds;

 private:
  std::vector<double> outputs_;
  double offset_;
};

std::vector<double> search_points(double interval) {
  std::vector<double> points;
  for (double next = interval > 0 ? interval : 1; next < kLongestSeconds;) {
    points.push_back(next);
    next = std::min(next * kGrowth, next < kFineSeconds ? next + kFineStep : INFINITY);
  }
  return points;
}

}  // namespace

void foresee(const Stream& stream, const Standing& now, double* figures) {
  const GroupSettings& settings = stream.group.settings;
  const Path path(stream, settings.horizons, now.offset);
  for (std::size_t i = 0; i < path.seconds.size(); ++i) {
    const double middle = path.at(kPredicted, i);
    const double moved = now.turn ? within_turn(middle, now.turn, now.turn_start) - middle : 0;
    for (const Output output : {kPredicted, kLower, kUpper}) {
      const double figure = path.at(output, i) + moved;
      // The range of a counter is that of its total, and the interval of an angle passes its ends.
      const bool is_bounded = !settings.counter && !now.turn;
      *figures++ =
          is_bounded ? std::clamp(figure, settings.valid_low, settings.valid_high) : figure;
    }
  }
  if (!settings.time_to_limit) return;
  const Path far(stream, search_points(now.interval), now.offset);
  *figures++ = far.time_to_limit(kMean, kMean, now.mean, settings);
  *figures++ = far.time_to_limit(kLower, kUpper, now.mean, settings);
  *figures++ = far.time_to_limit(kUpper, kLower, now.mean, settings);
}

Heading heading_by_forecast(const Stream& stream, const Standing& now) {
  const GroupSettings& settings = stream.group.settings;
  std::vector<double> points(kAheadPoints);
  for (int i = 0; i < kAheadPoints; ++i)
    points[i] = settings.ahead_seconds * (i + 1) / kAheadPoints;
  const Path path(stream, std::move(points), now.offset);
  Heading heading{now.mean, now.mean, path.time_to_limit(kMean, kMean, now.mean, settings)};
  for (int i = 0; i < kAheadPoints; ++i) {
    heading.lowest = std::min(heading.lowest, path.at(kMean, i));
    heading.highest = std::max(heading.highest, path.at(kMean, i));
  }
  return heading;
}

Heading heading_by_rate(double mean, double rate, const MonitorSettings& settings) {
  const double later = std::isnan(rate) ? mean : mean + rate * settings.ahead_seconds;
  const double seconds = ((rate > 0 ? settings.high : settings.low) - mean) / rate;
  return {std::min(mean, later), std::max(mean, later), seconds};
}

}  // namespace streamkf
