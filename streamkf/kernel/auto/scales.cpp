#include "kernel/auto/scales.hpp"

namespace streamkf {
namespace {

constexpr double kLeastSteps = 2;    // in a lag. The filters themselves know the shorter ones.
constexpr double kMostLags = 3;      // A longer wait is a gap, and says nothing of this lag.
constexpr double kMemory = 100;      // Changes. Their mean square is then good to a seventh.
constexpr double kPriorChanges = 1;  // The weight of what the shorter lags suggest.
// The powers of the time by which a variance is taken to grow where it has not been seen: that of
// a random walk, and that of a smooth curve.
constexpr double kFlattest = 1, kSteepest = 1.3;

// A change agrees with its streak if it is within this share of the streak's mean, as one in twelve
// of a random walk's is. One of twice the usual size is no chance, and may be further off.
constexpr double kAgreement = 0.25, kLooseAgreement = 0.6, kUnusualSquare = 2 * 2;
// A trend is over once the stream is so many sd from it, and by this share of its change in a lag.
constexpr double kStraySds = 5, kLeastRoom = 0.15;
constexpr double kLeastStreak = 4;  // One streak of a random walk in 2,000 gets so long.
// A trend is new to a stream when it has lasted, or moved, so many times as much as any before.
constexpr double kLengthMargin = 2, kSizeMargin = 4;
constexpr double kRecordKept = 0.999;  // at each streak's end, so that an odd one is forgotten
constexpr double kOneWay = 0.7;        // The bias of a tank, which drains nearly all the time.
// The bias remembers 20 changes or three days, whichever is longer, so that a daily cycle has none.
constexpr double kBiasPace = 0.05, kBiasSeconds = 3 * kDaySeconds;
// A new trend is expected to go on for three times as long as it has lasted, which is from a tank's
// first quarter to its end. A usual one may last half as long again as ever, as if no refill came.
constexpr double kReach = 3, kToothMargin = 1.5;

}  // namespace

void TimeScales::Scale::note(const Point& point) {
  const double seconds = point.time - time, change = point.level - level;
  const double expected = slope * seconds, departure = change - expected;
  const double share = expected * expected > kUnusualSquare * square ? kLooseAgreement : kAgreement;
  const bool agrees = std::fabs(departure) < share * std::fabs(expected);
  ++count;
  square += ((point.reading - level) * (point.reading - level) - square) / std::min(count, kMemory);
  const double pace = std::max(std::min(kBiasPace, seconds / kBiasSeconds), 1 / count);
  bias += pace * ((agrees ? std::copysign(1, slope) : 0) - bias);
  if (agrees) {
    ++streak;
    slope += departure / seconds / std::min(streak, kMemory);
    miss += (departure * departure - miss) / std::min(streak - 1, kMemory);
  } else {
    longest = std::max(longest * kRecordKept, streak);
    // The first change of a ramp is often only a part of one, and must not count against it.
    largest = std::max(largest * kRecordKept, streak > 1 ? std::fabs(expected) * streak : 0);
    steepest = std::max(steepest * kRecordKept, streak > 1 ? std::fabs(slope) : 0);
    streak = 1;
    slope = change / seconds;
  }
}

void TimeScales::close_lags(const Point& point) {
  prefetch(scales_);
  due_ = INFINITY;
  for (int k = 0; k < kScales; ++k) {
    if (lag_of(k) < kLeastSteps * point.step) continue;
    Scale& scale = scales_[k];
    const double seconds = point.time - scale.time;
    if (!(seconds + point.step / 2 < lag_of(k))) {
      if (seconds <= kMostLags * lag_of(k)) scale.note(point);
      scale.time = point.time;
      scale.level = point.level;
    }
    due_ = std::min(due_, scale.time + lag_of(k));
  }
}

// From one lag to the next, the variance follows a power of the time.
double TimeScales::variance(double seconds, double near, double near_variance) const {
  double lag = near, known = near_variance, power = kFlattest;
  for (int k = 0; k < kScales; ++k) {
    if (lag_of(k) <= lag) continue;
    const Scale& scale = scales_[k];
    const double width = std::log(lag_of(k) / lag), prior = known * std::exp(power * width);
    const double count = std::min(scale.count, kMemory);
    const double seen = (count * scale.square + kPriorChanges * prior) / (count + kPriorChanges);
    const double next = std::max(seen, known);
    if (seconds <= lag_of(k)) {
      const double share = std::log(seconds / lag) / width;
      return known > 0 ? known * std::pow(next / known, share) : share * next;
    }
    if (known > 0) power = std::clamp(std::log(next / known) / width, kFlattest, kSteepest);
    lag = lag_of(k);
    known = next;
  }
  return known * std::pow(seconds / lag, power);
}

// How far the stream may stray from a lag's trend, given how it wanders within such a lag.
double TimeScales::room_for(int k) const {
  const double size = std::fabs(scales_[k].slope) * lag_of(k), part = size / 4;
  const double within = k ? std::max(scales_[k - 1].square - part * part, 0.0) : 0;
  const double wander = kStraySds * std::sqrt(scales_[k].miss + within);
  return std::clamp(wander, kLeastRoom * size, kLooseAgreement * size);
}

// The longest lag's trend is the best known, unless a shorter lag has a quite different one.
SteadyTrend TimeScales::trend(double time, double level) const {
  SteadyTrend best;
  for (int k = kScales - 1; k >= 0; --k) {
    const Scale& scale = scales_[k];
    const double lag = lag_of(k), since = time - scale.time, size = std::fabs(scale.slope) * lag;
    const bool is_steep = size > kSizeMargin * scale.steepest * lag;
    const bool is_huge =
        scale.largest > 0 && (is_steep || size * scale.streak > kSizeMargin * scale.largest);
    const bool is_new = is_huge || scale.streak > kLengthMargin * scale.longest;
    const bool is_usual = std::copysign(1, scale.slope) * scale.bias > kOneWay;
    const bool is_long = scale.streak >= (is_huge ? kLeastStreak - 1 : kLeastStreak);
    const double astray = std::fabs(level - scale.level - scale.slope * since);
    const bool goes_on = since <= kMostLags * lag && astray < room_for(k);
    if (!(is_long && goes_on && (is_new || is_usual))) continue;

    const double lags = scale.streak + since / lag;
    const double reach = lag * (is_new ? kReach * lags : kToothMargin * scale.longest - lags);
    if (std::fabs(scale.slope - best.slope) < std::fabs(best.slope)) {
      best.reach = std::max(best.reach, reach);
    } else if (reach > 0) {
      best = {scale.slope, lag, lags, reach, scale.miss, !is_new};
    }
  }
  return best;
}

}  // namespace streamkf
