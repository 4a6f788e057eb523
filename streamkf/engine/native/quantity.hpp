// The state of a stream whose readings are not yet the number to filter: a counter, or an angle.
#pragma once

#include "engine/native/angle.hpp"

namespace streamkf {

// The angle from `start` up to one turn more.
inline double within_turn(double angle, double turn, double start) {
  const double rest = std::fmod(angle - start, turn);
  return start + (rest < 0 ? rest + turn : std::fabs(rest));
}

class Quantity {
 public:
  STREAMKF_STORED(total_, rate_, time_, near_, angle_)

  const AngleGuess& angle() const { return angle_; }

  // The reading itself, until the stream is guessed to be an angle.
  double unwrapped_if_angle(double reading, double named_turn) {
    angle_.note(reading, named_turn);
    if (angle_.turn()) return unwrapped(reading, angle_.turn());
    // The filter is there, so the first wrap is taken from there.
    if (std::isfinite(reading)) near_ = reading;
    return reading;
  }

  // A total that only grows, as its rate a second. A reset is a missing reading.
  double rate_of(double total, double time, bool arrived) {
    if (!std::isfinite(total)) return kUnknown;
    const double seconds = std::isnan(time - time_) ? 1 : time - time_;
    if (seconds <= 0 || (arrived && seconds < kShortestArrivalSeconds)) {
      const bool again = seconds == 0 && total == total_ && !arrived;
      return again ? rate_ : kUnknown;
    }
    rate_ = total >= total_ ? (total - total_) / seconds : kUnknown;
    total_ = total;
    time_ = time;
    return rate_;
  }

  // An angle, taken the short way round from where the stream has lately been.
  double unwrapped(double angle, double turn) {
    if (!(std::fabs(angle) < kMostTurns * turn)) return kUnknown;
    if (std::isnan(near_)) near_ = within_turn(angle, turn, 0);
    const double apart = std::remainder(angle - near_, turn);
    const double turns = std::nearbyint((near_ + apart - angle) / turn);
    near_ += kAngleWeight * apart;
    return angle + turn * turns;
  }

 private:
  // A queue can bunch readings closer than they were made.
  static constexpr double kShortestArrivalSeconds = 0.25;
  static constexpr double kMostTurns = 1e15;   // Beyond that, no digit of the angle is left.
  static constexpr double kAngleWeight = 0.4;  // under a half, so that one glitch can't add a turn

  double total_ = kUnknown, rate_ = kUnknown, time_ = kUnknown, near_ = kUnknown;
  AngleGuess angle_;
};

}  // namespace streamkf
