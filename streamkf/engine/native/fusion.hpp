// Several sensors of one quantity, as one stream.
//
// One filter takes every reading, less its sensor's offset and weighted by its sensor's noise.
// Offsets follow the forecast errors. Noises follow the EM step: the squared distance from the new
// estimate, plus that estimate's variance. No data can tell a common offset from the signal, so
// the result reads as the average of the sensors would.
#pragma once

#include "engine/native/batch.hpp"

namespace streamkf {

// What a fusion has learnt of one sensor. All is zero until that has joined.
struct Sensor {
  double is_known = 0, time = kUnknown;  // to the stage `prepare`, which runs ahead
  double has_joined = 0, offset = 0, variance = 0;
  double seen_at = 0, gap = 0;       // in readings of all the sensors
  double errors = 0, residuals = 0;  // how many its offset and its variance rest on
  double doubt = 0;                  // the variance of its offset
  STREAMKF_STORED(is_known, time, has_joined, offset, variance, seen_at, gap, errors, residuals,
                  doubt)
};

// What a fusion knows beside its sensors: its count of readings, last estimate and latest time.
struct Fusion {
  double count = 0, level = kUnknown, time = kUnknown;
  STREAMKF_STORED(count, level, time)

  // The sensors, which follow this struct in its stream's state.
  struct Sensors {
    Sensor *first, *stop;
    Sensor* begin() const { return first; }
    Sensor* end() const { return stop; }
  };

  void put_in_order(Sensors sensors, BatchRow& row);
  // These two come before and after the filter's step.
  void weigh(Sensors sensors, BatchRow& row);
  void learn(Sensors sensors, BatchRow& row);
};

}  // namespace streamkf
