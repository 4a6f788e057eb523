// A batch of readings, and the three stages that it goes through.
#pragma once

#include <functional>
#include <vector>

#include "monitor/native/monitor.hpp"

namespace streamkf {

struct Stream;

// What the filter must do before a reading whose time jumps, as bits. A leap ahead may be a real
// gap or one bad stamp, and only the next reading can tell. So the filter is saved and takes the
// leap, and is put back if the next reading goes on from where the stream was.
enum Jump { kRewinds = 1, kLeaps = 2, kConfirmsLeap = 4 };

// One reading. Each stage fills in its own part. Python sees the fields as columns.
struct BatchRow {
  double time, value;  // as the record shows them
  double filter_time, filter_value, arrived;
  double now;     // on the daemon's steady clock
  double source;  // which sensor of a fusion made it
  double place;   // for Python to find it again

  double is_prepared, jump;
  double code;              // a Code
  double turn, turn_start;  // of an angle
  double is_absorbed;       // A fusion takes it to place a new sensor, and it gives no record.

  double status, signal, noise_ratio;
  double offset;  // what the record's levels have above the filter's
  double outputs[kOutputCount];
  Heading heading;

  double stream;    // a number that no other stream has
  double readings;  // the stream's count, with this one
  // After these come the inputs of a regression, or the whole of a vector. At the very end
  // are the figures of `foresee`, if the stream has any.

  STREAMKF_STORED(time, value, filter_time, filter_value, arrived, now, source, place, is_prepared,
                  jump, code, turn, turn_start, is_absorbed, status, signal, noise_ratio, offset,
                  outputs, heading, stream, readings)

  // The filter has taken an ignored reading for a missing one.
  void mark_code() {
    if (!code && outputs[kCode] > 0) code = outputs[kCode];
    if (code && status == kMissing) status = kOutlier;
  }

  const double* inputs() const { return reinterpret_cast<const double*>(this + 1); }
};

// Readings in their order, each with its stream.
struct StreamBatch {
  std::vector<Stream*> streams;
  double* rows;
  std::size_t width;  // of a row, in doubles

  BatchRow& row(std::size_t i) const { return *reinterpret_cast<BatchRow*>(rows + i * width); }
  double* end_of_row(std::size_t i) const { return rows + (i + 1) * width; }
};

using Places = std::vector<std::size_t>;
using Findings = std::vector<std::pair<std::size_t, Finding>>;  // by place in the batch

// Gives each reading the time and the value to filter. Returns those that jump.
Places prepare(const StreamBatch&);
// Runs the filters. Returns the readings that it has left, because their model is Python.
Places filter(const StreamBatch&);
// Turns the filters' outputs into estimates, and shows them to the monitors. It calls back in the
// order of the readings: to `tell` a finding, and once to `seat` a stream that could have peers.
void conclude(const StreamBatch&, const std::function<void(std::size_t, Finding)>& tell,
              const std::function<void(std::size_t)>& seat);

}  // namespace streamkf
