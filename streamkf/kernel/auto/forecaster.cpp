#include "kernel/auto/forecaster.hpp"

#include "kernel/auto/cycle.hpp"

namespace streamkf {
namespace {

// The outlook starts to count after ten minutes at most, and has taken over by its first scored
// horizon, or after two steps if that is longer.
constexpr double kHandoverStart = 600, kHandoverEnd = kHourSeconds, kHandoverSteps = 2;
// Half a 95% interval, in root mean squares. Real changes have heavier tails than the normal's.
constexpr double kHalfWidth = 2.1;
constexpr double kTrendDoubt = 0.5;  // At the end of its reach, a trend may be off by half.
// A trend that has lasted less than both may be one morning, and is expected to be undone.
constexpr double kBriefSeconds = 4 * kHourSeconds, kBriefSteps = 240;
constexpr double kLearntCycleDays = 3;  // More than a stream has when its outlook becomes ready.

Forecast mix(const Forecast& a, const Forecast& b, double share) {
  return {a.middle + share * (b.middle - a.middle), a.below + share * (b.below - a.below),
          a.above + share * (b.above - a.above)};
}

// The filters' own daily cycle. It serves a stream that has learnt one and has no samples yet, as
// after an upgrade, if the filters that use it have some weight.
double learnt_cycle(const Forecaster::Given& given, double time) {
  const Spec& spec = given.spec;
  const double *member = given.row + kFiltersStart, *fields = member + spec.members_size;
  if (!(fields[kCycleAge] > kLearntCycleDays)) return 0;
  double weight = 0;
  for (int k = 0; k < spec.level_count; ++k, member += kMemberState + factor_size(1)) {
    if (spec.candidates[k].daily) weight += member[kMemberWeight];
  }
  scalar::Cycle cycle(const_cast<double*>(fields));
  cycle.move_to({0, 0, 1, 1, time});
  return weight * cycle.value();
}

}  // namespace

double Forecaster::handover_start() const {
  if (!outlook_.is_ready()) return filter_seconds();
  return std::max(kNextSteps * step_, std::min(filter_seconds(), kHandoverStart));
}

// The filters' forecast, and beyond their few steps the level that they were heading for.
Forecast Forecaster::held(double seconds, const Given& given) const {
  if (seconds <= filter_seconds()) return given.filtered;
  const double near = std::min(filter_seconds(), kStepsBesideOutlook * step_);
  const double sd = half_width_ / kHalfWidth;
  const double half_width = kHalfWidth * std::sqrt(scales_.variance(seconds, step_, sd * sd));
  double middle = level_ + rate_ * near;
  if (!outlook_.is_ready()) {
    middle += learnt_cycle(given, time_ + seconds) - learnt_cycle(given, time_ + near);
  }
  return {middle, half_width, half_width};
}

Forecast Forecaster::without_trend(double seconds, const Given& given) const {
  const double start = handover_start(), end = std::max(kHandoverEnd, kHandoverSteps * step_);
  if (!outlook_.is_ready() || seconds <= start) return held(seconds, given);
  const Forecast far = outlook_.forecast(seconds, given.grows);
  return seconds >= end ? far : mix(held(seconds, given), far, (seconds - start) / (end - start));
}

Forecast Forecaster::ahead(double seconds, const Given& given) const {
  SteadyTrend trend = scales_.trend(time_, level_);
  if (!trend.slope) return without_trend(seconds, given);

  // A trend of days goes on from the outlook for the same time of day, and any other from now.
  const bool is_slow = outlook_.is_ready() && trend.lag >= kDaySeconds;
  const double whole_days = (std::ceil(seconds / kDaySeconds) - 1) * kDaySeconds;
  const double further = is_slow ? whole_days : seconds, lags = further / trend.lag;
  if (is_slow && given.grows) trend.reach = std::max(trend.reach, further);
  if (trend.lags * trend.lag < std::min(kBriefSeconds, kBriefSteps * step_)) trend.ends = true;
  if (!further) return without_trend(seconds, given);
  Forecast found{level_, half_width_, half_width_};
  if (is_slow) found = outlook_.forecast(seconds - further, false);

  const double doubt = kTrendDoubt * trend.slope * further * std::min(further / trend.reach, 1.0);
  const double wander = kHalfWidth * kHalfWidth * trend.miss * (lags + lags * lags / trend.lags);
  const double spread = std::sqrt(wander + doubt * doubt);
  found = {found.middle + trend.slope * std::min(further, trend.reach),
           std::hypot(found.below, spread), std::hypot(found.above, spread)};
  if (!trend.ends || further <= trend.reach) return found;
  return mix(found, without_trend(seconds, given), std::min(further / trend.reach - 1, 1.0));
}

}  // namespace streamkf
