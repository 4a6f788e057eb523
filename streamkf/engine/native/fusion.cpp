#include "engine/native/fusion.hpp"

namespace streamkf {
namespace {

// In a sensor's own readings. An offset must hold still beside the signal, and a noise need not.
constexpr double kOffsetMemory = 500, kNoiseMemory = 50;
constexpr double kEarlyPower = -0.7;  // EM has far to go from equal noises; an average's is -1.
constexpr double kLargestError = 4;   // in forecast scales, so that a glitch teaches little
constexpr double kLargestNoiseRatio = 1e12;         // so that the filter's sums keep some digits
constexpr double kLiveGaps = 5, kLiveReadings = 5;  // A sensor that misses more is silent.

double joined(Fusion::Sensors sensors) {
  return std::count_if(sensors.begin(), sensors.end(),
                       [](const Sensor& s) { return s.has_joined; });
}

void learn_noise(Sensor& sensor, double residual, double sd) {
  sensor.residuals = std::min(sensor.residuals + 1, kNoiseMemory);
  const double early =
      sensor.residuals < kNoiseMemory ? std::pow(sensor.residuals, kEarlyPower) : 0;
  const double square = residual * residual + sd * sd;
  if (square > 0) sensor.variance += std::max(early, 1 / kNoiseMemory) * (square - sensor.variance);
}

void learn_offset(Fusion::Sensors sensors, Sensor& sensor, double error, double scale,
                  double count) {
  const auto is_silent = [&](const Sensor& other) {
    return other.has_joined && count - other.seen_at > kLiveGaps * other.gap + kLiveReadings;
  };
  const double live = joined(sensors) - std::count_if(sensors.begin(), sensors.end(), is_silent);
  if (live < 2) return;
  sensor.errors = std::min(sensor.errors + 1, kOffsetMemory);
  const double step = error / (sensor.errors + 1);
  sensor.offset += step;
  sensor.doubt = scale * scale / (sensor.errors + 1);
  for (Sensor& other : sensors) {
    if (is_silent(other)) other.offset += step / live;  // It keeps its place among the rest.
  }
}

}  // namespace

// Sensors overtake each other on the way. A reading that is behind by less than the time since its
// sensor's last one is still that sensor's newest, and is taken as of now.
void Fusion::put_in_order(Sensors sensors, BatchRow& row) {
  Sensor& sensor = sensors.first[int(row.source)];
  const double own = row.filter_time, before = sensor.is_known ? sensor.time : own;
  const auto is_known = [](const Sensor& other) { return other.is_known; };
  row.is_absorbed = !sensor.is_known && std::any_of(sensors.begin(), sensors.end(), is_known);
  sensor.is_known = 1;
  sensor.time = own;
  if (row.is_absorbed || std::isnan(own - before)) return;
  if (!(own <= time)) time = own;
  if (time - own > own - before) return;
  if (row.time == own) row.time = time;
  row.filter_time = time;
}

void Fusion::weigh(Sensors sensors, BatchRow& row) {
  Sensor& sensor = sensors.first[int(row.source)];
  if (!sensor.has_joined) {
    // A newcomer starts where the estimate is, and is trusted no more than the worst.
    sensor.offset = std::isfinite(level) ? row.filter_value - level : 0;
    for (Sensor& other : sensors) {
      sensor.variance = std::max(sensor.variance, other.variance);
      other.errors = 0;
    }
    sensor.has_joined = sensor.gap = 1;
    sensor.seen_at = count;
  }
  double least = sensor.variance, offsets = 0;
  for (const Sensor& other : sensors) {
    if (other.variance) least = std::min(least, other.variance);
    offsets += other.offset;
  }
  row.noise_ratio = sensor.variance ? std::min(sensor.variance / least, kLargestNoiseRatio) : 1;
  row.offset = offsets / joined(sensors);
  row.filter_value -= sensor.offset;
}

void Fusion::learn(Sensors sensors, BatchRow& row) {
  Sensor& sensor = sensors.first[int(row.source)];
  double& sd = row.outputs[kSd];
  if (row.status <= kOutlier) {
    sensor.gap = ++count - sensor.seen_at;
    sensor.seen_at = count;
    level = row.outputs[kMean];
    if (const double scale = row.outputs[kPredictedSd], limit = kLargestError * scale; scale > 0) {
      const double error = row.filter_value - row.outputs[kExpected];
      learn_noise(sensor, std::min(std::fabs(row.filter_value - level), limit), sd);
      learn_offset(sensors, sensor, std::max(-limit, std::min(error, limit)), scale, count);
    }
  }
  double doubts = 0;
  for (const Sensor& other : sensors) doubts += other.doubt;
  sd = std::sqrt(sd * sd + doubts / std::pow(joined(sensors), 2));
}

}  // namespace streamkf
