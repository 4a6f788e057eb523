// West's Bayes-factor monitor with intervention, as in Triantafyllopoulos, section 4.6.
#pragma once

#include <functional>

#include "monitor/native/monitor.hpp"

namespace streamkf {

// The evidence against a filter's forecasts. It acts on the filter, so it runs beside it.
//
// For each alternative: L = B min(1, L), over a run that starts afresh when L reaches 1.
struct Evidence {
  // Gives the next reading's forecast and scale, so many seconds ahead, or for NaN one step.
  using Forecast = std::function<std::pair<double, double>(double)>;
  using Inflate = std::function<void(double factor, double surprise)>;  // as Rows::inflate
  static constexpr int kAlternatives = 5;

  double log_factors[kAlternatives] = {}, runs[kAlternatives] = {}, was_outlier[kAlternatives] = {};
  double time = kUnknown, forecast = kUnknown, scale = kUnknown;
  double factor = 1, run = 0;  // the least L, and its run
  STREAMKF_STORED(log_factors, runs, was_outlier, time, forecast, scale, factor, run)

  // Call it before the filter takes the reading. After kOutlier, give the filter a missing one.
  // With a `discount` of 0 it only watches.
  BayesSignal judge(double value, double at, double threshold, double discount, const Forecast&,
                    const Inflate&);
  BayesSignal weigh(double error, double log_threshold);
};

// The monitor that words the Evidence's signals as findings.
class BayesMonitor {
 public:
  STREAMKF_STORED(move_, recovery_)
  Finding observe(const Sample& sample, const MonitorSettings&);

 private:
  Move move_;
  Recovery recovery_;
};

}  // namespace streamkf
