// One stream's watch for what is new. Its state is plain doubles, all zero at first, and the state
// folder holds them as they lie.
//
// A filter that adapts well hides a fault. So beside the stream's own filter there is a slow one, a
// level and a daily cycle, and six statistics of the two. One triggers when it is both rare for its
// own spread and beyond anything that it has lately been. The first test keeps plain noise quiet.
// The second keeps quiet whatever a stream habitually does: heavy tails, weekends, switching.
#pragma once

namespace streamkf {

enum class Finding { kNone, kSpike, kShift, kDrift, kNoise, kStuck, kCalm };

// A reading, and what its own filter made of it.
struct Sample {
  double value, time, expected, scale, mean, quantisation_step, interval;
  double score, pull;  // for a ScoreMonitor
};

// An incident's start, a better name for it, or its end. The figures are in the sensor's units.
// `before` and `after` are levels, but spreads for noise, and `before` counts a stuck value.
struct Report {
  Finding finding;
  double before, after, usual;
};

class Detector {
 public:
  // `period` is the seconds between false alarms.
  Report observe(Sample sample, double period);

 private:
  // What a statistic must pass.
  struct Threshold {
    double limit;     // in its own standard deviations
    double least_sd;  // what plain noise would give, for one that is centred on zero
    double margin;    // the share by which it must pass its largest_deviation
    double age;       // the readings needed to know its spread
  };

  // What a statistic has been. `largest_deviation` is its largest distance from its mean.
  struct StatisticHistory {
    double count, mean, variance, largest_deviation, ceiling;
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
