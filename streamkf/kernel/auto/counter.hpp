// Whether a stream is a counter: a total that only grows, until it is reset.
//
// A steep ramp with noise never falls either. But its rises are all alike, while a counter has
// lulls, in which noise would have made it fall.
#pragma once

#include "kernel/auto/recent.hpp"

namespace streamkf {

class Counter {
 public:
  STREAMKF_STORED(rises_, lulls_, usual_rise_, largest_rise_, since_reset_, is_named_, was_held_)

  bool is_counter() const {
    return is_named_ ? rises_ >= kRisesIfNamed : rises_ >= kRisesNeeded && lulls_ >= kLullsNeeded;
  }
  bool resets() const { return since_reset_ < kResetMemorySeconds; }

  // Returns whether a counter would take this reading as its estimate. It would not take the first
  // reading of a move that is new to it, if the filter finds that `wild`.
  bool follow(double value, const Recent& recent, bool wild, bool is_named, double seconds) {
    is_named_ = is_named;
    if (rises_ <= kHopeless) return false;
    const double rise = value - recent.level;
    const bool is_reset = rise < 0 && value >= 0 && value < kResetShare * recent.level;
    const bool is_familiar = rise >= 0 ? rise <= kRiseMargin * largest_rise_ : is_reset && resets();
    const bool is_confirmed = was_held_ && value >= recent.real;
    since_reset_ += seconds;
    was_held_ = is_counter() && wild && !is_familiar && !is_confirmed;
    if (!was_held_) note(is_counter() ? rise : value - recent.real, value);
    return !was_held_;
  }

 private:
  void note(double rise, double value) {
    if (value < 0 || rise < 0) {
      const bool is_reset = value >= 0 && value < kResetShare * (value - rise);
      if (is_reset && rises_ > kResetCost) since_reset_ = 0;
      rises_ -= is_reset ? kResetCost : kFallCost;
    } else if (rise >= 0) {
      lulls_ += rise < kLullShare * usual_rise_;
      usual_rise_ += kRisePace * (rise - usual_rise_);
      largest_rise_ = std::max(largest_rise_ * (1 - kRisePace * kRisePace), rise);
      if (rise > 0) rises_ = std::min(rises_ + 1, kMostRises);
    }
  }

  static constexpr double kRisesNeeded = 30, kLullsNeeded = 10;  // Noise would have fallen by then.
  static constexpr double kRisesIfNamed = 5;  // Noise alone starts so once in 700 streams.
  // In rises. A counter may slip once in a while. A load that switches off looks like a reset, but
  // it has not risen five times since the last.
  static constexpr double kFallCost = 25, kResetCost = 5, kMostRises = 200;
  static constexpr double kHopeless = -1000;  // It has fallen too often ever to be a counter.
  static constexpr double kResetShare = 0.5, kLullShare = 0.5;  // of the total; of the usual rise
  // Of the usual rise. The largest fades by its square, and so lasts 10,000 readings.
  static constexpr double kRisePace = 0.01;
  static constexpr double kRiseMargin = 3;  // over the largest rise, since use comes in bursts
  static constexpr double kResetMemorySeconds = 32 * kDaySeconds;  // for a total of each month

  double rises_ = 0, lulls_ = 0, usual_rise_ = 0, largest_rise_ = 0, since_reset_ = INFINITY;
  double is_named_ = 0;  // Its name or its unit is that of a counter.
  double was_held_ = 0;
};

}  // namespace streamkf
