// The monitor of a stream's silence. It learns the gaps between the arrivals of its messages.
//
// What it looks for is no reading, so it has no Sample. It is told of each arrival, and
// engine/silence.py asks it once its time may be up. All its times are on a steady clock.
#pragma once

#include "monitor/native/monitor.hpp"

namespace streamkf {

struct SilenceMonitor {
  static constexpr double kLeastSeconds = 60;     // A reconnect or a short pause is no silence.
  static constexpr double kFirstSeconds = 86400;  // after one message, which shows no rhythm
  // The timeout is this many longest gaps. A few gaps say little, so at first it is more.
  static constexpr double kGaps = 3, kEarlyGaps = 10;
  // One outage must not teach a steady stream to be patient for good. So after this many gaps,
  // one counts for at most so many timeouts.
  static constexpr double kTrustedGaps = 5, kMostTimeouts = 2;
  // The longest gap fades by this share a message. One within a second of the last counts for
  // less, so that a backlog in a burst can't teach a slow stream to be impatient.
  static constexpr double kFading = 0.01;

  double last = kUnknown, heard = kUnknown;  // when the last message came, and the last value
  double longest = 0, gaps = 0, is_silent = 0;
  STREAMKF_STORED(last, heard, longest, gaps, is_silent)

  double timeout(const MonitorSettings& settings) const {
    if (!std::isnan(settings.silence_seconds)) return settings.silence_seconds;
    return gaps ? std::max(longest * (kGaps + kEarlyGaps / gaps), kLeastSeconds) : kFirstSeconds;
  }

  Finding hear(double now, bool has_value, const MonitorSettings& settings) {
    if (std::isnan(last)) last = heard = now;
    if (double gap = now - last; gap > 0) {
      if (gaps > kTrustedGaps && gap > longest)
        gap = std::min(gap, kMostTimeouts * timeout(settings));
      longest = std::max((1 - kFading * std::min(gap, 1.0)) * longest, gap);
      ++gaps;
    }
    last = now;
    if (!has_value) return {};
    const Finding found = is_silent ? found_at(now, "back") : Finding{};
    heard = now;
    is_silent = 0;
    return found;
  }

  Finding time_out(double now) {
    is_silent = 1;
    return found_at(now, "silent");
  }

  Finding found_at(double now, const char* name) const {
    Finding found{name};
    found.seconds = now - heard;
    return found;
  }
};

}  // namespace streamkf
