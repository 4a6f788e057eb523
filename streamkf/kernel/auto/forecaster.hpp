// The default model's forecast beyond the next reading. Its filters answer for a few steps, a level
// or a steady trend for what follows, and the outlook for hours and days.
#pragma once

#include "kernel/auto/outlook.hpp"
#include "kernel/auto/scales.hpp"

namespace streamkf {

class Forecaster {
 public:
  STREAMKF_STORED(outlook_, time_, is_timed_, step_, level_, rate_, half_width_, trust_, scales_)
  // Where the fields that every reading touches begin, in doubles.
  static constexpr int kBusyStart = sizeof(Outlook) / sizeof(double) - 5;

  // A reading that the habits have been through.
  struct Taken {
    double stamp, seconds, step;  // its time or NaN, the time since the last, and the typical one
    double value, level, rate;
    double half_width;  // of the filters' interval for it
    bool is_step;       // The stream stayed at its last value until then.
    bool counts;
    double readings;  // that the filters have had
  };

  // What a forecast is made from, beside this.
  struct Given {
    Forecast filtered;  // the filters' own
    bool grows;         // It is a counter that is never reset.
    const Spec& spec;
    const double* row;
  };

  // Since the last reading. Without stamps, a step is a second.
  double seconds_until(double stamp) const {
    return is_timed_ ? std::max(stamp - time_, 0.0) : kUnknown;
  }

  void take(const Taken& taken) {
    trust_ = std::isnan(level_) && taken.readings > kTrustedReadings ? kTrustedReadings
                                                                     : std::max(trust_ - 1, 0.0);
    if (!is_timed_ && !std::isnan(taken.stamp)) {
      scales_ = TimeScales();
      is_timed_ = 1;
      time_ = taken.stamp;
    }
    time_ = is_timed_ ? std::max(time_, taken.stamp) : time_ + taken.seconds;
    if (taken.seconds <= kYoungSteps * step_ || std::isnan(half_width_))
      half_width_ = taken.half_width;
    step_ = taken.step;
    level_ = taken.level;
    rate_ = std::isnan(taken.rate) ? 0 : taken.rate;
    scales_.take({time_, taken.value, level_, step_});
    if (is_timed_) outlook_.take(time_, taken.value, taken.is_step, taken.counts);
  }

  double usual() const { return outlook_.usual(); }

  // Whether the filters' forecast stands as it is, so many seconds after the last reading.
  bool leaves_alone(double seconds) const {
    return !(seconds > kNextSteps * step_ && half_width_ >= 0 && seconds > handover_start());
  }
  Forecast ahead(double seconds, const Given& given) const;

 private:
  static constexpr double kNextSteps = 1.5;  // Up to here a reading is the next one, a little late.
  // The filters' slopes are good for a few steps, and then run away. Once the outlook is ready it
  // soon takes over, so they may go a little further.
  static constexpr double kYoungSteps = 2.5, kStepsBesideOutlook = 6.5;

  // A stream from an older release has grown filters and knows no trend yet. For so many readings
  // its filters answer for as many steps, up to some hours, so that an alert of `ahead` goes on.
  static constexpr double kTrustedReadings = 150, kTrustedSeconds = 6 * kHourSeconds;

  double filter_seconds() const {
    if (trust_ > 0)
      return std::max(kYoungSteps * step_, std::min(kTrustedReadings * step_, kTrustedSeconds));
    return (outlook_.is_ready() ? kStepsBesideOutlook : kYoungSteps) * step_;
  }
  double handover_start() const;
  Forecast held(double seconds, const Given& given) const;
  Forecast without_trend(double seconds, const Given& given) const;

  Outlook outlook_;
  double time_ = 0, is_timed_ = 0, step_ = 1;
  double level_ = kUnknown, rate_ = 0, half_width_ = kUnknown;  // as of the last reading
  double trust_ = 0;                                            // the readings left of those
  TimeScales scales_;
};

}  // namespace streamkf
