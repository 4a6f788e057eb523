// The watch of a stream whose model is not linear and Gaussian. Its state is plain doubles, all
// zero at first, and the state folder holds them as they lie.
//
// It sees each reading as a normal score under the model's own forecast. A large score is a spike,
// and Page's sums find a shift to either side and a doubled spread. A filter that follows a shift
// would hide it, so what the filter has lately been pulled by is added back. A stream that is
// rougher or more restless than its model says is judged by what it has been.
#pragma once

#include "monitor/native/detector.hpp"

namespace streamkf {

class ScoreMonitor {
 public:
  Report observe(Sample sample, double period);

 private:
  // Evidence for a change, and the readings since there was none.
  struct Sum {
    double evidence, count, before, total;

    void add(double step, double reference, double value);
    double mean() const { return total / count; }
  };

  Report find(const Sample& sample, double false_alarm_probability);

  double seen_, absorbed_shift_, lag_, average_, roughness_, excess_mean_variance_, largest_score_;
  Sum up_, down_, wider_;
  double kind_, calm_;
};

}  // namespace streamkf
