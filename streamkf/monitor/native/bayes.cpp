#include "monitor/native/bayes.hpp"

namespace streamkf {
namespace {

// The mean and sd of the standardised error under each alternative model, from the book.
constexpr double kAlternativeErrors[Evidence::kAlternatives][2] = {
    {0, 2.58}, {3.61, 1}, {3.70, 1.46}, {-3.61, 1}, {-3.70, 1.46}};
constexpr double kTendencyReadings = 4;  // in a run that is against the model, however weakly
constexpr double kMostSurprise = 16;     // A wild error teaches the noise no more than one of 4 sd.
constexpr double kLargestError = 1e6, kLargestLogFactor = 700;  // so that nothing overflows
constexpr double kCalmReadings = 5;  // longer than a tendency takes to show

}  // namespace

BayesSignal Evidence::judge(double value, double at, double threshold, double discount,
                            const Forecast& forecast_ahead, const Inflate& inflate) {
  const double ahead = at - time;
  if (ahead <= 0) return BayesSignal::kNone;
  time = at;
  std::tie(forecast, scale) = forecast_ahead(ahead);
  if (!(scale > 0) || !std::isfinite(value)) return BayesSignal::kNone;
  const double error =
      std::max(-kLargestError, std::min((value - forecast) / scale, kLargestError));
  const BayesSignal signal = weigh(error, std::log(threshold));
  if (!discount || signal == BayesSignal::kNone) return signal;

  std::fill_n(log_factors, kAlternatives, 0.0);
  std::fill_n(runs, kAlternatives, 0.0);
  if (signal != BayesSignal::kOutlier) std::fill_n(was_outlier, kAlternatives, 0.0);
  // If the noise never heard of large errors, it would stay too small and cause more.
  inflate(signal == BayesSignal::kOutlier ? 1 : 1 / discount,
          std::min(error * error, kMostSurprise));
  return signal;
}

BayesSignal Evidence::weigh(double error, double log_threshold) {
  BayesSignal strongest = BayesSignal::kNone;
  const auto raise = [&](BayesSignal signal) { strongest = std::max(strongest, signal); };
  int least = 0;
  for (int k = 0; k < kAlternatives; ++k) {
    const auto [mean, sd] = kAlternativeErrors[k];
    const double single = std::log(sd) + (std::pow((error - mean) / sd, 2) - error * error) / 2;
    double& total = log_factors[k];
    runs[k] = total < 0 ? runs[k] + 1 : 1;
    total = total < 0 ? total + single : single;
    if (single < log_threshold) {
      raise(was_outlier[k] ? BayesSignal::kOutliers : BayesSignal::kOutlier);
    } else if (total < log_threshold) {
      raise(BayesSignal::kChange);
    } else if (total < 0 && runs[k] >= kTendencyReadings) {
      raise(BayesSignal::kTendency);
    }
    was_outlier[k] = single < log_threshold;
    if (std::pair(total, runs[k]) < std::pair(log_factors[least], runs[least])) least = k;
  }
  factor = std::exp(std::min(log_factors[least], kLargestLogFactor));
  run = runs[least];
  return strongest;
}

Finding BayesMonitor::observe(const Sample& sample, const MonitorSettings&) {
  const double usual = 2 * sample.scale;
  if (sample.is_refused()) {
    recovery_.calm += recovery_.troubled;
    return {};
  }
  if (sample.signal == BayesSignal::kNone) {
    if (!recovery_.ends_after(kCalmReadings)) return {};
    return {move_.ending(sample.mean), sample.mean, kUnknown, usual};
  }
  if (!recovery_.troubled) move_ = {sample.expected, sample.value};
  recovery_.restart();
  Finding found{"shift", sample.value, sample.expected, usual};
  if (sample.signal == BayesSignal::kOutlier) found.name = "spike";
  if (sample.signal == BayesSignal::kTendency) found.name = "tendency";
  return found;
}

}  // namespace streamkf
