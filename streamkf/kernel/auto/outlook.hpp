// Forecasts hours and days ahead, from a fortnight of hourly samples and nine simple guesses.
//
// A guess is a function of the samples alone. So each hour the guesses of some hours ago are made
// again and scored, with none stored, and each is weighted by a power of its recent error.
#pragma once

#include <array>

#include "kernel/auto/recent.hpp"

namespace streamkf {

// A forecast, and the distances from it to the ends of its 95% interval.
struct Forecast {
  double middle, below, above;
};

class Outlook {
 public:
  STREAMKF_STORED(samples_, day_medians_, horizons_, base_, unit_, start_, usual_, due_, time_,
                  last_)

  Outlook() { forget_samples(); }

  // With `is_step`, the stream stayed at its last value until this reading.
  void take(double time, double value, bool is_step, bool counts) {
    if (!(time < due_)) {
      add_samples(time, value, is_step);
      for (const int hour : {0, 1}) usual_[hour] = usual_at(hour, counts);
    }
    time_ = time;
    last_ = value;
  }

  // The daily profile at the last reading: the median of past days at that time of day. For a
  // stream that `counts` it is of the rate. It is NaN in the first days.
  double usual() const {
    return usual_[1] + (usual_[0] - usual_[1]) * ((due_ - time_) * (1 / kHourSeconds));
  }

  bool is_ready() const;
  // A total that `grows` goes on by its weekly gain for good.
  Forecast forecast(double seconds, bool grows) const;

  // Three from the last day, three from past levels and three from past changes.
  static constexpr int kGuesses = 9;
  static constexpr int kDays = 14;  // two of each weekday
  // The horizons that are scored, in hours. None is a whole day: there "as now" and "as yesterday"
  // are the same guess, and a weight learnt for one is ruinous at 20 or 30 hours.
  static constexpr int kHorizons = 4, kScoredHours[kHorizons] = {1, 4, 12, 60};
  static constexpr int kRecentHours = 12 + 2;  // enough to make a 12-hour guess again
  static constexpr int kSamples = 24 * kDays + kRecentHours;

 private:
  using Weights = std::array<double, kGuesses>;

  // The guesses from one moment, and how much past days disagree about their target, or NaN.
  struct Guesses {
    std::array<double, kGuesses> values;
    double spread;

    double blend(const Weights& weights) const;
    double scale(double middle, double error) const;
  };

  // What is known of the forecasts for one horizon.
  struct Horizon {
    double count = 0, errors[kGuesses] = {}, error = 0;  // mean absolute: the guesses', the blend's
    double below = 0, above = 0;                         // half an interval, over its scale
    STREAMKF_STORED(count, errors, error, below, above)

    Weights weights(double handicap = 1) const;  // of all guesses but the last value
    void learn(const Guesses& guesses, double truth, double hours);  // that this one stands for
  };

  void add_samples(double time, double value, bool is_step);
  void forget_samples();
  void push(double value);
  void learn(double hour);
  double now() const { return (time_ - start_) / kHourSeconds; }
  double day_median(int back) const;
  double usual_at(int hours_ahead, bool counts) const;
  std::pair<double, double> envelope(double hours) const;
  void fit_interval(Forecast& found, const Guesses& guesses, double hours, double error) const;
  double weekly_gain(bool grows) const;
  // These count hours back from the newest sample, and give values less `base_`.
  double sample(int back) const { return back < kSamples ? unit_ * samples_[back] : kUnknown; }
  double between(double back) const;
  template <class Hours>
  Guesses guess(Hours origin, Hours ahead) const;

  float samples_[kSamples];          // the newest first
  float day_medians_[kRecentHours];  // of the day up to each of the newest samples
  Horizon horizons_[kHorizons];
  double base_ = 0, unit_ = 0;              // A sample is (value - base) / unit, to fit in a float.
  double start_ = kUnknown;                 // the time of the first sample
  double usual_[2] = {kUnknown, kUnknown};  // the profile at the newest sample, and at the next
  double due_ = kUnknown;                   // the time of the next sample
  double time_ = kUnknown, last_ = 0;       // the last reading
};

}  // namespace streamkf
