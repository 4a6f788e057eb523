// The lowest value, if the stream rests there, by a running vote. A ceiling is the floor of the
// negated readings.
#pragma once

#include "kernel/auto/recent.hpp"

namespace streamkf {

class Floor {
 public:
  STREAMKF_STORED(value_, rests_, returns_, is_away_, age_, share_)

  bool rests_at(double reading) const { return reading == value_ && rests_ >= kRestsNeeded; }
  // For an estimate, which the reading may take below it.
  double soft() const { return rests_ >= kRestsNeeded ? value_ : -INFINITY; }
  // For a forecast. A slow, rounded stream rests at each new low, so this asks for more.
  double firm() const {
    const bool is_home = age_ >= kFirmSeconds && share_ > kHomeShare;
    return value_ == 0 || returns_ >= kReturnsNeeded || is_home ? soft() : -INFINITY;
  }

  // Whether the stream is there so much of the time that a 95% interval need hold nothing else.
  bool is_idle() const { return age_ >= kFirmSeconds && share_ > kIdleShare; }

  // A reading more than `far` above it is away from it.
  void note(double reading, double far, double seconds) {
    age_ += seconds;
    if (seconds > 0) {
      const double pace = std::min(seconds / std::min(age_, kShareSeconds), 1.0);
      share_ += pace * ((reading == value_ ? 1 : 0) - share_);
    }
    if (reading == value_) {
      rests_ = std::min(rests_ + 1, kMostRests);
      returns_ += is_away_;
      is_away_ = 0;
      return;
    }
    const double fading = rests_ >= kRestsNeeded ? seconds * kFadingASecond : kFading;
    rests_ -= reading < value_ ? kBreachCost : std::min(fading, kFading);
    if (reading - value_ > far) is_away_ = 1;
    if (rests_ < 0) *this = Floor(reading);
  }

  Floor() = default;

 private:
  explicit Floor(double value) : value_(value), rests_(1) {}

  static constexpr double kRestsNeeded = 10;  // Rounded noise ties with its extreme a few times.
  static constexpr double kMostRests = 50, kBreachCost = 10;  // Five readings below it end it.
  // One that is not visited lapses in 10,000 readings or a week, whichever is longer.
  static constexpr double kFading = kMostRests / 10'000;
  static constexpr double kFadingASecond = kMostRests / (7 * kDaySeconds);
  static constexpr double kReturnsNeeded = 3;              // from far above it
  static constexpr double kFirmSeconds = 2 * kDaySeconds;  // Even a slow stream moves on in that.
  static constexpr double kHomeShare = 0.25;   // Of that time. The edge of noise has far less.
  static constexpr double kIdleShare = 0.975;  // The rest fits in one tail of a 95% interval.
  static constexpr double kShareSeconds = 14 * kDaySeconds;  // Long enough to hold two weekends.

  double value_ = INFINITY, rests_ = 0, returns_ = 0, is_away_ = 0;
  double age_ = 0, share_ = 0;  // the seconds since it was found, and the share of them spent there
};

}  // namespace streamkf
