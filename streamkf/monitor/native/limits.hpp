// The monitor of the bounds that a stream's user set. It has no warm-up.
#pragma once

#include "monitor/native/monitor.hpp"

namespace streamkf {

class LimitMonitor {
 public:
  STREAMKF_STORED(beyond_, heading_, has_passed_, recovery_)

  Finding observe(const Sample& sample, const MonitorSettings& settings) {
    // A guessed code counts as a reading here, since it may be a true jump after all.
    if (sample.status > kOutlier || sample.code == Code::kIgnored) return {};
    const double low = settings.low, high = settings.high, mean = sample.mean;
    const auto is_outside = [&](double level) { return level < low || level > high; };
    const double spread = sample.sd > 0 ? 2 * sample.sd : 0;
    const bool looks_ahead = settings.ahead_seconds && sample.status != kWarmup;
    const auto [lowest, highest, seconds] = looks_ahead ? sample.heading : Heading{mean, mean, 0};
    beyond_ = is_outside(sample.value) ? beyond_ + 1 : 0;
    heading_ = is_outside(lowest) || is_outside(highest) ? heading_ + 1 : 0;

    // A filter may hold readings back, or be slow. Those that stay out speak for themselves.
    if (is_outside(mean) || beyond_ >= kLastingReadings) {
      recovery_.restart();
      if (has_passed_) return {};
      has_passed_ = 1;
      const double level = is_outside(mean) ? mean : sample.value;
      return {"limit_passed", level, level > high ? high : low, spread};
    }
    if (heading_ >= kLastingReadings && !recovery_.troubled) {
      recovery_.restart();
      Finding found{"limit_ahead", mean, highest > high ? high : low, spread};
      found.seconds = seconds;
      return found;
    }
    // It must come back by more than its doubt, or one that hovers would alert all the time.
    const double room = std::min(spread, (high - low) / 4);
    if (low + room <= lowest && highest <= high - room) {
      if (!recovery_.ends_after(kCalmReadings)) return {};
      has_passed_ = 0;
      return {"within_limits", mean, kUnknown, spread};
    }
    recovery_.calm = 0;
    return {};
  }

 private:
  static constexpr double kLastingReadings = kLastingRun;  // as many as a robust filter follows
  static constexpr double kCalmReadings = 5;  // more than that, so an alert doesn't flap

  double beyond_ = 0, heading_ = 0;  // readings in a row
  double has_passed_ = 0;
  Recovery recovery_;
};

}  // namespace streamkf
