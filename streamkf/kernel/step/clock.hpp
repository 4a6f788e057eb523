// A stream's clock: how much has passed, what its typical interval is, and what came late or twice.
#pragma once

#include "kernel/math/lanes.hpp"

namespace streamkf::STREAMKF_ISA {

// The time from one reading to the next.
struct Tick {
  Real seconds;  // by the clock: what turns a cycle
  Real steps;    // in typical intervals: what a discount counts
  Real unit;     // seconds a step
  Real stretch;  // the factor that keeps a slope's size per step when `unit` is only a guess
  Real time;     // the stream's clock after the tick, or NaN if it has none

  Real span() const { return steps * unit; }

  static Tick of_steps(Real steps, Real unit) {
    return {steps * unit, steps, unit, splat(1.0), splat(kNaN)};
  }
};

// A reading's tick, and whether the clock refuses it.
struct Timing {
  Tick tick;
  Mask late, duplicate;
};

class Clock {
  static constexpr double kShortestSeconds = 1e-9;  // Stamps nearer than this are the same time.
  static constexpr double kShortestArrivalSample = 0.25;  // Seconds, so a burst is one sample.
  static constexpr double kShortestArrivalStep = 1;  // Seconds of a pause that count as one step.
  static constexpr double kMostSteps = 1e12;     // In one gap. Their powers stay far from overflow.
  static constexpr double kSampleSpacing = 0.5;  // Intervals, so an early reading is a sample too.
  static constexpr double kCreep = 0.03;    // A sample. More follows a new rate sooner, and shakes.
  static constexpr double kFarRatio = 2.5;  // Above 2, so losing every other reading is no jump.

 public:
  explicit Clock(Real* fields) : at_(fields) {}

  // Seconds a step, or NaN if time stamps have come but have not shown it yet.
  Real step_seconds() const {
    return where(is_number(at_[kLastTime]) & (at_[kInterval] == 0.0), kNaN, unit());
  }

  // `ahead` is in seconds, or NaN for one step.
  Tick peek(Real ahead) const {
    const Real steps = where(is_number(ahead), min(ahead / unit(), kMostSteps), 1.0);
    Tick tick = Tick::of_steps(steps, unit());
    tick.time = at_[kLastTime] + tick.seconds;
    return tick;
  }

  // Whether `read` could find it late or a duplicate.
  STREAMKF_INLINE Mask may_refuse(Real time, Real value) const {
    return (time < at_[kLastTime]) | has_taken(time, value);
  }

  // Moves on to `time`, or by one step if that is NaN. The caller drops the row of a lane that
  // comes back late or duplicate.
  //
  // A time of arrival says less than a stamp: queues bunch readings up and networks pause. So
  // such a reading is at least a step after the one before, and never late or a duplicate.
  STREAMKF_INLINE Timing read(Real time, Mask arrived, Real value) {
    const Real old_unit = unit();
    const Mask stamped = is_number(time), own = stamped & !arrived;
    const Real passed = time - at_[kLastTime];
    const Mask measured = is_number(passed);
    const Mask duplicate = own & has_taken(time, value);
    const Mask moved = measured & (arrived | (passed >= kShortestSeconds));

    sample_interval(time, moved, arrived);
    at_[kLastTime] = where(stamped, time, at_[kLastTime] + old_unit);
    push(at_ + kRecentTimes, kClockRecent, time, own & is_number(value));
    push(at_ + kRecentValues, kClockRecent, value, own & is_number(value));

    Tick tick = Tick::of_steps(splat(1.0), unit());
    const Real seconds = where(moved, max(passed, 0.0), 0.0);
    const Real arrival_steps = max(seconds / max(tick.unit, kShortestArrivalStep), 1.0);
    const Real steps = where(arrived, arrival_steps, seconds / tick.unit);
    tick.seconds = where(measured, seconds, tick.seconds);
    tick.steps = where(measured, min(steps, kMostSteps), 1.0);
    tick.time = at_[kLastTime];
    tick.stretch = where(arrived, old_unit / tick.unit, 1.0);
    return {tick, Mask(own & (passed < 0.0) & !duplicate), duplicate};
  }

 private:
  Real unit() const { return where(at_[kInterval] > 0.0, at_[kInterval], 1.0); }

  Mask has_taken(Real time, Real value) const {
    Mask found = splat_mask(false);
    for (int i = 0; i < kClockRecent; ++i) {
      found |= (at_[kRecentTimes + i] == time) & (at_[kRecentValues + i] == value);
    }
    return found;
  }

  static STREAMKF_INLINE void push(Real* items, int size, Real item, Mask mask) {
    for (int i = size - 1; i > 0; --i) items[i] = where(mask, items[i - 1], items[i]);
    items[0] = where(mask, item, items[0]);
  }

  // The window takes the mean interval since its last sample, at most once in kSampleSpacing.
  // A gap is then one sample and so is a burst, and the median passes over both. The interval
  // creeps towards the median, so that uneven readings don't shake it, and jumps to a far one.
  STREAMKF_INLINE void sample_interval(Real time, Mask moved, Mask arrived) {
    const Real interval = at_[kInterval];
    const Mask settled = at_[kSamples] >= double(kClockWindow);
    const Real since = where(is_number(time), min(at_[kSampledAt], time), at_[kSampledAt] + unit());
    const Real waited = time - since, readings = at_[kUnsampled] + count_if(moved);
    const Real least = where(arrived, kShortestArrivalSample, kShortestSeconds);
    const Mask learns = at_[kSamples] <= double(kClockWindow);  // More marks a given interval.
    const Real spacing = max(where(settled, kSampleSpacing * interval, 0.0), least);
    const Mask due = learns & moved & (waited >= spacing);

    push(at_ + kWindow, kClockWindow, waited / readings, due);
    at_[kSampledAt] = where(due, time, since);
    at_[kUnsampled] = where(due, 0.0, readings);
    at_[kSamples] += count_if(due & !settled);

    const Real median = window_median();
    const Mask near = settled & (median < kFarRatio * interval) & (interval < kFarRatio * median);
    const Real crept = min(max(median, (1 - kCreep) * interval), (1 + kCreep) * interval);
    at_[kInterval] = where(due, where(near, crept, median), interval);
  }

  // A new window holds zeros and infinities by turns, so this is the median of what it has taken.
  STREAMKF_INLINE Real window_median() const {
    Real w[kClockWindow];
    for (int i = 0; i < kClockWindow; ++i) w[i] = at_[kWindow + i];
    constexpr int kNetwork[][2] = {{0, 5}, {0, 3}, {1, 6}, {2, 4}, {0, 1}, {3, 5}, {2, 6},
                                   {2, 3}, {3, 6}, {4, 5}, {1, 4}, {1, 3}, {3, 4}};
#pragma GCC unroll 13
    for (const auto& [i, j] : kNetwork) {
      const Real low = min(w[i], w[j]);
      w[j] = max(w[j], w[i]);
      w[i] = low;
    }
    return w[kClockWindow / 2];
  }

  Real* at_;
};

}  // namespace streamkf::STREAMKF_ISA
