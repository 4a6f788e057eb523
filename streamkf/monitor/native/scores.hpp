// The monitor of change for a stream whose model is not linear and Gaussian.
//
// It sees each reading as a normal score under the model's own forecast. A large score is a spike,
// and Page's sums find a shift to either side and a doubled spread. A filter that follows a shift
// would hide it, so the filter's recent corrections are added back to each score. A stream that is
// rougher or more restless than its model says is judged by what it has been.
#pragma once

#include "monitor/native/monitor.hpp"

namespace streamkf {

class ScoreMonitor {
 public:
  STREAMKF_STORED(seen_, absorbed_shift_, lag_, average_, excess_variance_, excess_mean_variance_,
                  largest_score_, up_, down_, wider_, has_shifted_, has_widened_, move_, recovery_)
  Finding observe(const Sample& sample, const MonitorSettings& settings);

 private:
  // Page's sum of the evidence for a change, and the readings since there was none.
  struct Sum {
    double evidence, count, before, total;
    STREAMKF_STORED(evidence, count, before, total)

    void add(double step, double reference, double value);
    double mean() const { return total / count; }
  };

  Finding find(const Sample& sample, double age, double probability);

  double seen_, absorbed_shift_, lag_, average_, excess_variance_, excess_mean_variance_;
  double largest_score_;
  Sum up_, down_, wider_;
  double has_shifted_, has_widened_;  // which lasting change came first, since all was calm
  Move move_;
  Recovery recovery_;
};

}  // namespace streamkf
