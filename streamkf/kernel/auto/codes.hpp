// Error codes: exact, wild values that a sensor sends when it has no reading.
//
// A code lies well outside the range of the stream's other readings, and never wobbles as a real
// level does. A well-known one is recognised at once, and any other when it comes a second time.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernel/auto/recent.hpp"

namespace streamkf {

// Values that are chosen because they are no reading: a loose DS18B20 in Celsius and Fahrenheit,
// nines, and the ends of 16 and 32 bits, some also in tenths and hundredths.
inline bool is_sentinel(double value) {
  constexpr double kSentinels[] = {
      -127,    -196.6, -99,    -99.9,  -99.99,      -999,         -999.9,     -9999,  -99999,
      999,     999.9,  9999,   99999,  32767,       3276.7,       327.67,     -32768, -3276.8,
      -327.68, 65535,  6553.5, 655.35, 2147483647., -2147483648., 4294967295.};
  return std::count(std::begin(kSentinels), std::end(kSentinels), value);
}

class ErrorCodes {
 public:
  STREAMKF_STORED(low_, high_, moves_, run_, suspects_)

  bool is_code(double value, const Recent& recent) const {
    if (value >= low_ && value <= high_) return false;
    // With nothing to go by, only a value that hardly any quantity takes is a code.
    if (!(low_ <= high_))
      return (value <= kLooseProbe || value >= kLargestShort) && is_sentinel(value);
    if (!is_beyond(value, kApart)) return false;
    if (is_sentinel(value) && is_beyond(value, kAbsurd)) return true;
    if (const Suspect* suspect = find(value)) {
      const bool returns = suspect->visits + (value != recent.value) >= kReturns;
      return returns || is_beyond(value, kAbsurd) || is_well_known(value, recent);
    }
    return recent.is_far(value - recent.value) && is_well_known(value, recent);
  }

  // Whether it is nearer to zero than the stream has ever been, as a reading that dropped out is.
  bool is_dropout(double value) const {
    return (value < low_ && low_ > 0) || (value > high_ && high_ < 0);
  }
  double range() const { return high_ - low_; }
  double quarter_of_range() const { return kApart * range(); }
  bool has_moved() const { return low_ < high_; }
  // Whether the stream has not lately been far below or above this value.
  bool is_lowest(double value) const { return value <= low_ + quarter_of_range(); }
  bool is_highest(double value) const { return value >= high_ - quarter_of_range(); }

  bool is_new(double code, const Recent& recent) const {
    return code != recent.value && !find(code);
  }

  // Every reading comes here, a code too. `jumped` is whether it was far from the estimate.
  void note(double value, const Recent& recent, bool jumped) {
    run_ = value == recent.value ? run_ + 1 : 1;
    if (Suspect* before = find(recent.value); before && run_ == 1) {
      if (!recent.is_far(value - recent.value)) *before = {};  // It wobbles.
    }
    if (Suspect* suspect = find(value)) {
      suspect->visits += run_ == 1;
      suspect->lasted += run_ >= kLastingRun;
      if (is_believed(*suspect, recent)) *suspect = {};
    } else if (jumped && run_ == 1 && may_be_code(value, recent)) {
      const auto by_visits = [](const Suspect& a, const Suspect& b) { return a.visits < b.visits; };
      *std::min_element(suspects_, suspects_ + kSuspects, by_visits) = {value, 1};
    }
  }

  // A reading that the estimate has taken. `moved` is whether it made a small move.
  void accept(double value, bool moved, double seconds) {
    moves_ += moved;
    const bool is_inside = value >= low_ && value <= high_;
    if (!is_inside && (find(value) || is_sentinel(value) || is_power_on(value))) return;
    const double pace = std::min(kRangePace, seconds * kRangePaceASecond);
    low_ = value < low_ ? value : low_ + pace * (value - low_);
    high_ = value > high_ ? value : high_ + pace * (value - high_);
  }

 private:
  static constexpr int kSuspects = 3;  // Two codes of one probe, and room for passing spikes.
  // In widths of the range, beyond its edge. An absurd value is a code at its second sighting, and
  // one that is apart when it has made kReturns separate visits. A sensor that saturates is nearer.
  static constexpr double kAbsurd = 3, kApart = 0.25, kReturns = 3;
  static constexpr double kLeastWidth = 0.2;    // Of the range's top, for a stream that sits still.
  static constexpr double kAnalogueMoves = 10;  // With fewer it may be a switch, which is exact.
  static constexpr double kPlausibleRatio = 2;  // To the level. A real step seldom doubles it.
  static constexpr double kStandbyWobbles = 20;  // A level so near to zero is a load at rest.
  // A level this many wobbles from zero is a position or a pressure, which can't be switched off.
  // The steadiest loads are at a tenth of that.
  static constexpr double kFixWobbles = 1e4;
  // A mistake must not freeze a stream, so a value that lasts is believed: one that a lamp might
  // draw after 10 readings in a row, and the others after hours of a probe being unplugged.
  static constexpr double kPlausibleRun = 10, kLongestRun = 1000;
  static constexpr double kPlausibleLasted = kPlausibleRun - kLastingRun + 1;  // See Suspect.
  // The range shrinks, to forget junk, in 5,000 readings or a month, whichever is longer.
  static constexpr double kRangePace = 1.0 / 5000, kRangePaceASecond = 1 / (30 * kDaySeconds);
  // The sentinels between these, such as -99 and 999, are ordinary readings of some quantities.
  static constexpr double kLooseProbe = -127, kLargestShort = 32767;

  // A wild value, the number of its runs, and its readings beyond the second of a run.
  struct Suspect {
    double value = kUnknown, visits = 0, lasted = 0;
    STREAMKF_STORED(value, visits, lasted)
  };

  // What a DS18B20 holds when it has just been powered. A real quantity may take these too.
  static bool is_power_on(double value) { return value == 85 || value == 185; }

  bool is_well_known(double value, const Recent& recent) const {
    if (is_sentinel(value)) return true;
    if (moves_ < kAnalogueMoves || recent.level == 0) return false;
    const bool is_lost_fix = value == 0 && std::fabs(recent.level) > kFixWobbles * recent.wobble;
    return is_lost_fix || is_power_on(value);
  }

  // A fall towards zero is a load that stops, and a rise from about zero is one that starts.
  bool may_be_code(double value, const Recent& recent) const {
    if (!recent.is_far(value - recent.value) || !is_beyond(value, kApart)) return false;
    const double ratio = value / recent.level;
    const bool is_standby = ratio > 0 && std::fabs(recent.level) < kStandbyWobbles * recent.wobble;
    const bool is_plausible = recent.level == 0 || is_standby ||
                              (0 <= ratio && ratio <= kPlausibleRatio) || moves_ < kAnalogueMoves;
    return !is_plausible || is_well_known(value, recent);
  }

  bool is_believed(const Suspect& suspect, const Recent& recent) const {
    if (is_sentinel(suspect.value)) return false;
    const bool may_be_load = suspect.value / recent.level > 0 && !is_power_on(suspect.value);
    return may_be_load ? suspect.lasted >= kPlausibleLasted : run_ >= kLongestRun;
  }

  bool is_beyond(double value, double widths) const {
    const double width = std::max(high_ - low_, kLeastWidth * std::max(-low_, high_));
    return std::max(low_ - value, value - high_) > widths * width;
  }

  Suspect* find(double value) const {
    for (const Suspect& suspect : suspects_) {
      if (suspect.value == value) return const_cast<Suspect*>(&suspect);
    }
    return nullptr;
  }

  double low_ = INFINITY, high_ = -INFINITY;  // the range of the readings that were taken
  double moves_ = 0;                          // small ones, as an analogue sensor makes
  double run_ = 0;                            // readings in a row with the same value
  Suspect suspects_[kSuspects];
};

}  // namespace streamkf
