// The monitor of change for a stream whose model is linear and Gaussian, as the default is.
//
// A filter that adapts well hides a fault. So beside the stream's own filter there is a slow one, a
// level and a daily cycle, and six statistics of the two. One triggers when it is both rare for its
// own spread and beyond anything that it has lately been. The first test keeps plain noise quiet.
// The second keeps quiet whatever a stream habitually does: heavy tails, weekends, switching.
#pragma once

#include "monitor/native/monitor.hpp"

namespace streamkf {

class Detector {
 public:
  STREAMKF_STORED(seen_, count_, false_alarm_probability_, limit_, quantisation_step_, previous_,
                  origin_, noise_, clipped_run_, slow_, last_error_, quick_average_, slow_average_,
                  roughness_, usual_roughness_, miss_, value_, error_, quick_, creep_, rough_,
                  repeats_, longest_repeats_, ties_, first_step_, kind_, untold_, calm_, away_,
                  before_, move_, corrected_, usual_)
  Finding observe(Sample sample, const MonitorSettings& settings);

 private:
  enum class Kind { kNone, kSpike, kShift, kDrift, kNoise, kStuck, kCalm };  // `kind_` stores these

  // What the statistics say. `before` and `after` are levels, but spreads for noise, and `before`
  // counts a stuck value.
  struct Report {
    Kind finding;
    double before, after, usual;
  };

  // What a statistic must pass.
  struct Threshold {
    double limit;     // in its own standard deviations
    double least_sd;  // what plain noise would give, for one that is centred on zero
    double margin;    // the share by which it must pass its largest deviation
    double age;       // the readings needed to know its spread
  };

  // What a statistic has been.
  struct StatisticHistory {
    double count, mean, variance, largest_deviation, ceiling;
    STREAMKF_STORED(count, mean, variance, largest_deviation, ceiling)
  };

  static constexpr int kHarmonics = 4, kStates = 1 + 2 * kHarmonics;

  bool passes(StatisticHistory& history, double x, const Threshold& threshold) const;
  double slow_error(const Sample& sample, double& forecast);
  bool is_stuck(double value);
  Report examine(const Sample& sample);
  Report follow(const Sample& sample, Report found);

  double seen_, count_, false_alarm_probability_, limit_, quantisation_step_, previous_;
  double origin_, noise_, clipped_run_, slow_[kStates * (kStates + 3) / 2];
  double last_error_, quick_average_, slow_average_, roughness_, usual_roughness_;
  StatisticHistory miss_, value_, error_, quick_, creep_, rough_;
  double repeats_, longest_repeats_, ties_, first_step_;

  // The open incident, and the run of readings away from where its last spike left from.
  double kind_, untold_, calm_, away_, before_, move_, corrected_, usual_;
};

}  // namespace streamkf
