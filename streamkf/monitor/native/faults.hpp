// The monitor of error codes, be they guessed by the default model or named in the settings. A new
// code is told as a spike, and codes that last or keep coming as a fault of the sensor.
#pragma once

#include "monitor/native/monitor.hpp"

namespace streamkf {

class FaultMonitor {
 public:
  STREAMKF_STORED(code_, run_, lately_, is_fault_, recovery_)

  Finding observe(const Sample& sample, const MonitorSettings&) {
    if (sample.status > kOutlier) return {};
    lately_ *= kKept;
    if (sample.code == Code::kNone) {
      run_ = 0;
      if (lately_ < kFewLately) lately_ = 0;
      if (lately_ > kOften / 2 || !recovery_.ends_after(kCalmReadings)) return {};
      is_fault_ = 0;
      return {"reads_again", sample.mean, kUnknown, 2 * sample.sd};
    }
    Finding found{nullptr, sample.mean, kUnknown, 2 * sample.sd};
    found.value = code_ = sample.value;
    found.readings = ++run_;
    if (run_ == 1) ++lately_;
    recovery_.calm = 0;
    if (!is_fault_ && (run_ >= kLastingRun || lately_ >= kOften)) {
      found.name = run_ >= kLastingRun ? "codes_last" : "codes_recur";
      is_fault_ = 1;
    } else if (sample.code == Code::kNew && !recovery_.troubled) {
      found.name = "new_code";
    }
    if (found.name) recovery_.restart();
    return found;
  }

 private:
  static constexpr double kKept = 0.99;        // so `lately_` is about the runs in 100 readings
  static constexpr double kOften = 6;          // One reading in 50 seldom gets there by chance.
  static constexpr double kFewLately = 1e-3;   // Below it, fading would end in slow subnormals.
  static constexpr double kCalmReadings = 20;  // as for a change

  double code_ = kUnknown;  // the last
  double run_ = 0, lately_ = 0, is_fault_ = 0;
  Recovery recovery_;
};

}  // namespace streamkf
