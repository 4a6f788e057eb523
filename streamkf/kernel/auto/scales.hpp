// A stream's changes over lags from seconds to weeks: how large they are, and whether they keep to
// a steady trend. It needs no time stamps, and knows something of a lag once that has passed.
#pragma once

#include "kernel/auto/recent.hpp"

namespace streamkf {

// A line that a stream has kept to.
struct SteadyTrend {
  double slope = 0;          // a second, or 0 if there is no trend
  double lag = 0, lags = 0;  // It has lasted for so many lags of so many seconds.
  double reach = 0;          // the seconds for which it is expected to go on
  double miss = 0;           // the mean squared departure from it over one lag
  bool ends = false;         // It is one tooth of a saw, and the stream will come back.
};

class TimeScales {
 public:
  STREAMKF_STORED(due_, scales_)

  // A reading, the estimate after it, and the typical interval.
  struct Point {
    double time, reading, level, step;
  };

  void take(const Point& point) {
    if (point.time + point.step / 2 >= due_) close_lags(point);
  }

  // The mean squared change over `seconds`, given that over a few readings, which take `near`.
  double variance(double seconds, double near, double near_variance) const;
  SteadyTrend trend(double time, double level) const;

 private:
  static constexpr int kScales = 10, kScaleOfADay = 7;  // Each lag is 4 times the last.
  static constexpr double lag_of(int scale) {
    return kDaySeconds * (1 << 2 * scale) / (1 << 2 * kScaleOfADay);
  }

  // One lag. A streak is a run of its changes that agree with their mean.
  struct Scale {
    double time = kUnknown, level = kUnknown;  // at the start of the lag that is under way
    double count = 0, square = 0;              // of the changes, and their mean square
    double streak = 0, slope = 0, miss = 0;
    // The records of the streaks that have ended: in lags, in their change, and in their slope.
    double longest = 0, largest = 0, steepest = 0;
    double bias = 0;  // the share of changes in a rising streak, less that in a falling one
    STREAMKF_STORED(time, level, count, square, streak, slope, miss, longest, largest, steepest,
                    bias)

    void note(const Point& point);
  };

  void close_lags(const Point& point);
  double room_for(int scale) const;

  double due_ = -INFINITY;  // when the next lag ends
  Scale scales_[kScales];
};

}  // namespace streamkf
