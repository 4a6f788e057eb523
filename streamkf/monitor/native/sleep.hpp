// A device's daily sleep: a long gap between its values that comes at the same time each day.
//
// Its times are in seconds from some midnight, on the host's clock.
#pragma once

#include "kernel/auto/recent.hpp"
#include "monitor/native/monitor.hpp"

namespace streamkf {

class Sleep {
 public:
  STREAMKF_STORED(began_, seconds_)

  static bool could_last(double gap) { return kLeastSeconds <= gap && gap <= kMostSeconds; }

  // Whether a gap is the known one again, on a later day. If so it is learnt, and its edges move.
  bool recurs(double began, double seconds) {
    const double days = days_until(began), expected = began_ + days * kDaySeconds;
    const double tolerance = std::min(2 * margin(), length() / 2);
    const bool is_alike = std::fabs(began - expected) <= tolerance &&
                          std::fabs(began + seconds - expected - length()) <= tolerance;
    if (!is_alike || days < 1 || is_forgotten(began)) return false;
    began_ = expected + kFollowing * (began - expected);
    seconds_ = length() + kFollowing * (seconds - length());
    return true;
  }

  // Keeps a gap to see whether it recurs, unless there is a better one. Returns whether it did.
  bool try_out(double began, double seconds) {
    if (!is_forgotten(began) && (is_learnt() || seconds <= length())) return false;
    began_ = began;
    seconds_ = -seconds;
    return true;
  }

  // For how much longer the device may be asleep at this time. 0 if it should be awake.
  double seconds_left(double time) const {
    if (!is_learnt()) return 0;
    const double earliest = began_ - margin();
    const double bedtime = earliest + std::floor((time - earliest) / kDaySeconds) * kDaySeconds;
    if (is_forgotten(bedtime + margin())) return 0;
    return std::max(bedtime + length() + 2 * margin() - time, 0.0);
  }

  bool is_learnt() const { return seconds_ > 0; }

 private:
  // A shorter gap is learnt as a part of the rhythm, and a longer one is a daily report.
  static constexpr double kLeastSeconds = kHourSeconds, kMostSeconds = 22 * kHourSeconds;
  // An edge may be so far off: the hour of summer time, and half of one for the weather.
  static constexpr double kMarginSeconds = 1.5 * kHourSeconds;
  static constexpr double kFollowing = 0.5;  // of a night's change: the season's, not one cloud's
  static constexpr double kKeptDays = 5;     // A learnt sleep outlasts a long weekend.

  double length() const { return std::fabs(seconds_); }
  // The margins leave at least half of the waking hours watched.
  double margin() const { return std::min(kMarginSeconds, (kDaySeconds - length()) / 4); }
  double days_until(double began) const { return std::round((began - began_) / kDaySeconds); }
  bool is_forgotten(double began) const {
    return !(std::fabs(days_until(began)) <= (is_learnt() ? kKeptDays : 1));
  }

  double began_ = kUnknown;  // the last time
  double seconds_ = 0;       // negative while it has been seen only once
};

}  // namespace streamkf
