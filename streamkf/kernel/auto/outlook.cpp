#include "kernel/auto/outlook.hpp"

namespace streamkf {
namespace {

constexpr int kDay = 24, kWeek = 7 * kDay;  // hours
constexpr double kLongestBridge = 6;        // Hours. A line across a longer gap would hide the day.
constexpr double kSlopeHours = 2;           // The last hour's slope fades in this time.
constexpr double kMemoryHours = 14 * kDay;  // of the errors. Half or twice as long does as well.
// An interval's scale is made of the blend's mean error, of how much past days disagree about that
// time of day, and of how much the guesses disagree now, which counts up to so many mean errors.
constexpr double kErrorShare = 0.3, kSpreadShare = 0.7, kGuessShare = 0.3, kMostDisagreement = 4;
// Half an interval over its scale, until misses teach better.
constexpr double kFirstStretch = 2.5;
constexpr double kStretchPace = 0.02;  // A miss widens that side by 2%. More chases runs of errors.
constexpr double kLeastStretch = 0.5;  // An idle month must not close the interval.
constexpr double kTail = 0.025;        // the share of misses on each side
constexpr double kFewestScores = 12;   // at each horizon up to 12 hours, before any is used
// The longest horizon's errors overlap most, so it is scored only so often, at each time of day in
// turn. It is used after a day of that.
constexpr int kLongScoreHours = 5, kFewestLongScores = kDay;
constexpr double kLongWeightsShare = 0.5;  // Its weights rest on few errors, and are noisy.
constexpr double kEarly = 1e-6;  // Of an hour, so that rounding never makes a sample late.
// Two past days make a poor median. So a day ahead, a stream of up to two days is forecast as it
// was yesterday, and the blend takes over by the end of the fourth.
constexpr double kYoungHours = 2 * kDay;
// In its first scores a guess may beat the last value by luck, the more so as errors overlap: by
// their horizon, and by some hours more since a spell lasts. So until then it must win by a margin.
constexpr double kLuckyHours = 4 * kDay;
constexpr int kLuckyOverlap = 4;
// Beyond the scored horizons, errors grow by a power of the time: 1/2 for a random walk, 1 for a
// total, and still a little for a stream that has kept to one level.
constexpr double kLeastPower = 0.15, kMostPower = 1;
constexpr double kLeastError = 1e-300;   // so that guesses with no error share the weight
constexpr double kLargestSample = 1e30;  // well within a float
constexpr double kMostOffset = 1e4;      // In hourly moves. A float then keeps three digits of one.

// Errors overlap, so a few days' mean error is in doubt: by about half the horizon over their
// hours.
constexpr double kYoungWidth = 0.5;
// The envelope needs so many days, and lies so many times their variation beyond their extreme, a
// day ahead. Samples miss the peaks between them, so it also has an edge of this share of an error.
constexpr double kFewestDays = 4, kRoom = 1.5, kEdge = 0.2;
constexpr double kNovelErrors = 5;  // From its usual level. An interval is less than that wide.
// A gain is steady when two spans agree within this share, and it is so many 12-hour errors.
constexpr double kGainAgreement = 0.25, kLeastGainErrors = 8;
constexpr double kMostWeeks = 6;  // A fortnight's gain is carried on for three times as long.
constexpr int kLevelYesterday = 3, kUsualLevel = 4, kWeeklyLevel = 5,
              kUsualChange = 7;        // among the guesses
constexpr int kFewestProfileDays = 3;  // The median of fewer would echo a fault on the next day.
constexpr double kWeeklyShare = 0.8;   // Of the daily guess's error. Below it, weekdays differ.
constexpr int kHalfDay = 2;            // the place of 12 hours among the horizons

// Sorts with Batcher's network, which has no branch to mispredict.
template <int N>
void sort(double (&items)[N]) {
  constexpr auto kNetwork = [] {
    struct {
      int count = 0, pairs[N * N][2] = {};
    } network;
    for (int p = 1; p < N; p *= 2)
      for (int k = p; k > 0; k /= 2)
        for (int j = k % p; j + k < N; j += 2 * k)
          for (int i = j; i < j + k && i + k < N; ++i) {
            if (i / (2 * p) != (i + k) / (2 * p)) continue;
            network.pairs[network.count][0] = i;
            network.pairs[network.count++][1] = i + k;
          }
    return network;
  }();
#pragma GCC unroll 200
  for (int k = 0; k < kNetwork.count; ++k) {
    double &a = items[kNetwork.pairs[k][0]], &b = items[kNetwork.pairs[k][1]];
    const double low = a < b ? a : b;
    b = b < a ? a : b;
    a = low;
  }
}

// The median of some numbers, and their mean distance from it.
struct Centre {
  double median, spread;
};

// NaN is left out. The median of none is `otherwise`, and the spread of fewer than two is NaN.
template <int N>
Centre centre_of(const double (&items)[N], double otherwise) {
  double sorted[N], distance = 0;
  int count = 0;
  for (int i = 0; i < N; ++i) {
    sorted[i] = items[i] < INFINITY ? items[i] : INFINITY;
    count += items[i] < INFINITY;
  }
  if (!count) return {otherwise, kUnknown};
  sort(sorted);
  for (int i = 0; i < count / 2; ++i) distance += sorted[count - 1 - i] - sorted[i];
  return {(sorted[(count - 1) / 2] + sorted[count / 2]) / 2,
          count > 1 ? distance / count : kUnknown};
}

float as_float(double scaled) {
  return std::fabs(scaled) < kLargestSample ? float(scaled) + 0.0f : NAN;
}

double known_or(double value, double otherwise) { return std::isnan(value) ? otherwise : value; }

}  // namespace

double Outlook::Guesses::blend(const Weights& weights) const {
  double change = 0;  // from the first guess, so that guesses which agree give their very value
  for (int i = 1; i < kGuesses; ++i) change += weights[i] * (values[i] - values[0]);
  return values[0] + change;
}

double Outlook::Guesses::scale(double middle, double error) const {
  double apart = 0;
  for (const double value : values) apart += std::fabs(value - middle);
  return kErrorShare * error + kSpreadShare * known_or(spread, error) +
         kGuessShare * std::min(apart / kGuesses, kMostDisagreement * error);
}

// (lowest error / own error)^12, so a guess with 6% more error has half the weight.
Outlook::Weights Outlook::Horizon::weights(double handicap) const {
  Weights own;
  for (int i = 0; i < kGuesses; ++i) own[i] = i ? handicap * errors[i] : errors[i];
  double lowest = own[0];
  for (const double each : own) lowest = std::min(lowest, each);
  Weights weights;
  double total = 0;
  for (int i = 0; i < kGuesses; ++i) {
    const double ratio = (lowest + kLeastError) / (own[i] + kLeastError);
    const double fourth = (ratio * ratio) * (ratio * ratio);
    total += weights[i] = fourth * fourth * fourth;
  }
  for (double& weight : weights) weight *= 1 / total;
  return weights;
}

void Outlook::Horizon::learn(const Guesses& guesses, double truth, double hours) {
  const double middle = guesses.blend(weights()), miss = truth - middle;
  if (!count) below = above = kFirstStretch;
  if (const double scale = guesses.scale(middle, error); scale > 0) {
    const auto stretch = [&](double& side, double distance) {
      const double missed = distance > scale * side ? 1 : 0;
      side = std::max(side * (1 + kStretchPace * (missed - kTail)), kLeastStretch);
    };
    stretch(below, -miss);
    stretch(above, miss);
  }
  count = std::min(count + hours, kMemoryHours);
  const double share = hours / count;
  for (int i = 0; i < kGuesses; ++i) {
    errors[i] += share * (std::fabs(truth - guesses.values[i]) - errors[i]);
  }
  error += share * (std::fabs(miss) - error);
}

// A line between the samples, and from the newest to the last reading.
double Outlook::between(double back) const {
  if (back < 0) {
    const double past = now() - std::floor(now()), last = last_ - base_;
    return -back >= past ? last : sample(0) + (last - sample(0)) * -back / past;
  }
  if (!(back < kSamples)) return kUnknown;
  const int whole = int(back);
  return back == whole ? sample(whole)
                       : sample(whole) + (sample(whole + 1) - sample(whole)) * (back - whole);
}

// `origin` is in hours back, and `ahead` is at most a week. Whole hours are the quicker.
template <class Hours>
Outlook::Guesses Outlook::guess(Hours origin, Hours ahead) const {
  const auto at = [&](Hours back) {
    if constexpr (std::is_same_v<Hours, int>) return sample(back);
    return between(back);
  };
  const double value = at(origin);
  const int first_day = std::max(int(std::ceil(double(ahead) / kDay)), 1);
  // What the stream was at the target's time of day, and how it moved until then.
  double levels[kDays], moved[kDays];
  for (int day = 1; day <= kDays; ++day) {
    levels[day - 1] = day < first_day ? kUnknown : at(origin - ahead + day * kDay);
    moved[day - 1] = value + (levels[day - 1] - at(origin + day * kDay));
  }
  const int whole = int(std::ceil(origin));
  const double last_day = unit_ * (whole < kRecentHours ? day_medians_[whole] : day_median(whole));

  const double slope = known_or(value - at(origin + 1), 0);
  const double faded = kSlopeHours * (1 - std::exp(-ahead / kSlopeHours));
  Guesses guesses{{value, value + slope * faded, known_or(last_day, value)}, kUnknown};
  double* next = &guesses.values[kLevelYesterday];
  for (const auto* past : {&levels, &moved}) {
    const Centre usual = centre_of(*past, value);
    const double week = (*past)[7 - 1], fortnight = (*past)[14 - 1];
    *next++ = known_or((*past)[first_day - 1], value);
    *next++ = usual.median;
    *next++ = known_or((week + fortnight) / 2, known_or(week, known_or(fortnight, usual.median)));
    guesses.spread = known_or(std::min(usual.spread, guesses.spread), guesses.spread);
  }
  return guesses;
}

double Outlook::day_median(int back) const {
  double day[kDay];
  for (int i = 0; i < kDay; ++i) day[i] = samples_[back + i];
  return centre_of(day, kUnknown).median;
}

double Outlook::usual_at(int hours_ahead, bool counts) const {
  double days[kDays];
  int known = 0;
  for (int day = 0; day < kDays; ++day) {
    const int back = (day + 1) * kDay - hours_ahead;
    const double rate = (sample(back - 1) - sample(back + 1)) * (0.5 / kHourSeconds);
    days[day] = !counts ? base_ + sample(back) : rate >= 0 ? rate : kUnknown;
    known += !std::isnan(days[day]);
  }
  const double usual = known >= kFewestProfileDays ? centre_of(days, kUnknown).median : kUnknown;
  const double week = days[7 - 1], fortnight = days[14 - 1];
  const double* errors = horizons_[kHalfDay].errors;
  if (!(errors[kWeeklyLevel] < kWeeklyShare * errors[kUsualLevel]) || std::isnan(week + fortnight))
    return usual;
  // Only as far as both weeks agree, so that one odd day doesn't come back a week later.
  return std::clamp(usual, std::min(week, fortnight), std::max(week, fortnight));
}

void Outlook::forget_samples() {
  std::fill_n(samples_, kSamples, NAN);
  std::fill_n(day_medians_, kRecentHours, NAN);
}

void Outlook::push(double value) {
  // The base follows a total that grows, or else a float would lose its hourly moves.
  const double move = std::fabs(value - base_ - (unit_ ? sample(0) : 0));
  const double resolution = std::isnan(value) ? 0 : std::fmax(move, horizons_[0].error);
  if (resolution > 0 && (!unit_ || std::fabs(value - base_) > kMostOffset * resolution)) {
    const auto rebase = [&](float& each) {
      each = as_float((base_ - value + unit_ * each) / resolution);
    };
    std::for_each(samples_, samples_ + kSamples, rebase);
    std::for_each(day_medians_, day_medians_ + kRecentHours, rebase);
    base_ = value;
    unit_ = resolution;
  }
  std::copy_backward(samples_, samples_ + kSamples - 1, samples_ + kSamples);
  std::copy_backward(day_medians_, day_medians_ + kRecentHours - 1, day_medians_ + kRecentHours);
  samples_[0] = as_float(value == base_ ? 0 : (value - base_) / unit_);
  day_medians_[0] = as_float(day_median(0));
}

void Outlook::add_samples(double time, double value, bool is_step) {
  prefetch(*this);
  const double then = now(), hours = (time - start_) / kHourSeconds, gap = hours - then;
  if (!(gap > 0 && gap < kSamples && then >= 0 && hours < kLargestTime)) {
    // No sample would be left, so the hours are counted from here. The scores still hold.
    forget_samples();
    start_ = time;
    due_ = time + kHourSeconds;
    base_ = value;
    unit_ = 0;
    return push(value);
  }
  double hour = std::floor(then) + 1;
  if (hour > hours) return;  // It seemed due by rounding.
  for (; hour <= hours; ++hour) {
    const double between = is_step ? last_ : last_ + (hour - then) / gap * (value - last_);
    push(hour == hours ? value : gap > kLongestBridge ? kUnknown : between);
  }
  due_ = start_ + (hour - kEarly) * kHourSeconds;
  learn(hour - 1);
}

void Outlook::learn(double hour) {
  for (int k = 0; k < kHorizons; ++k) {
    const int hours = kScoredHours[k];
    const bool is_due = k <= kHalfDay || std::int64_t(hour) % kLongScoreHours == 0;
    if (!is_due || std::isnan(sample(0) + sample(hours))) continue;
    horizons_[k].learn(guess(hours, hours), sample(0), k <= kHalfDay ? 1 : kLongScoreHours);
  }
}

// The extremes of past days, with as much room beyond them as they have varied. It is close around
// a load that is back at its base each night, and far from weather. NaN if too few days are known.
std::pair<double, double> Outlook::envelope(double hours) const {
  const double room = kRoom * std::sqrt(std::max(hours / kDay, 1.0));
  double lows[kDays], highs[kDays], lowest = INFINITY, highest = -INFINITY;
  int days = 0;
  for (int day = 0; day < kDays; ++day) {
    float low = INFINITY, high = -INFINITY;
    for (int hour = day * kDay; hour < (day + 1) * kDay; ++hour) {
      low = std::min(low, samples_[hour]);
      high = std::max(high, samples_[hour]);
    }
    const bool is_known = low <= high;
    days += is_known;
    lows[day] = is_known ? unit_ * low : kUnknown;
    highs[day] = is_known ? unit_ * high : kUnknown;
    lowest = std::min(lowest, lows[day]);
    highest = std::max(highest, highs[day]);
  }
  if (days < kFewestDays) return {kUnknown, kUnknown};
  return {lowest - room * (centre_of(lows, 0).median - lowest),
          highest + room * (highest - centre_of(highs, 0).median)};
}

// That of the known days, if their two halves agree on it and it is large beside the errors.
double Outlook::weekly_gain(bool grows) const {
  const double half = kDay * std::clamp(std::floor(now() / (2 * kDay)), 1.0, kDays / 2.0);
  const double late = sample(0) - between(half), early = between(half) - between(2 * half);
  const double gain = known_or((late + early) / 2, known_or(late, 0));
  const bool is_steady = std::fabs(late - gain) < kGainAgreement * std::fabs(early) &&
                         std::fabs(gain) > kLeastGainErrors * horizons_[kHalfDay].error;
  return grows || is_steady ? gain * kWeek / half : 0;
}

bool Outlook::is_ready() const {
  const auto is_scored = [](const Horizon& horizon) { return horizon.count >= kFewestScores; };
  return std::all_of(horizons_, horizons_ + kHorizons - 1, is_scored) && now() >= 0 &&
         now() < kLargestTime;
}

Forecast Outlook::forecast(double seconds, bool grows) const {
  // A saved row may be anyone's bytes, and the hours become indices.
  if (!(seconds > 0 && seconds < INFINITY)) return {kUnknown, kUnknown, kUnknown};
  const double hours = seconds / kHourSeconds, origin = std::floor(now()) - now();
  // The samples reach no further than a week ahead, so weeks repeat.
  const double weeks = std::max(std::ceil(hours / kWeek) - 1, 0.0);
  const Guesses guesses = guess(origin, std::clamp(hours - weeks * kWeek, 0.0, double(kWeek)));

  // Between two scored horizons, each counts by its nearness in the logarithm of the time.
  const int last = horizons_[kHorizons - 1].count >= kFewestLongScores ? kHorizons - 1 : kHalfDay;
  int k = 1;
  while (k < last && hours > kScoredHours[k]) ++k;
  const Horizon &near = horizons_[k - 1], &far = horizons_[k];
  const double width = std::log(double(kScoredHours[k]) / kScoredHours[k - 1]);
  const double place = std::log(hours / kScoredHours[k - 1]) / width;
  const double share = std::clamp(place, 0.0, 1.0);
  const auto mixed = [&](double a, double b) { return a + share * (b - a); };
  const double far_share = k > kHalfDay ? kLongWeightsShare * share : share;
  const auto blend = [&](int horizon) {
    const double luck = 1 / horizons_[horizon].count - 1 / kLuckyHours;
    const double span = std::min(kScoredHours[horizon] + kLuckyOverlap, kDay);
    return guesses.blend(horizons_[horizon].weights(1 + span * std::max(luck, 0.0)));
  };
  double middle = blend(k - 1);
  middle += far_share * (blend(k) - middle);
  const double youth = std::clamp(2 - now() / kYoungHours, 0.0, 1.0);
  const double nearness_of_a_day = std::clamp(hours / (kDay / 2) - 1, 0.0, 1.0);
  middle += youth * nearness_of_a_day * (guesses.values[kLevelYesterday] - middle);

  const bool has_errors = near.error > 0 && far.error > 0;
  const double power = has_errors ? std::log(far.error / near.error) / width : 0;
  double error =
      has_errors ? near.error * std::exp(power * width * share) : mixed(near.error, far.error);
  if (place < 0) error *= std::sqrt(hours / kScoredHours[0]);
  double scale = guesses.scale(middle, error);
  if (place > 1)
    scale *= std::pow(hours / kScoredHours[k], std::clamp(power, kLeastPower, kMostPower));

  scale *= 1 + kYoungWidth * std::min(hours, double(kDay)) / horizons_[kHalfDay].count;
  if (weeks) middle += (grows ? weeks : std::min(weeks, kMostWeeks)) * weekly_gain(grows);
  Forecast found{middle, scale * mixed(near.below, far.below),
                 scale * mixed(near.above, far.above)};
  fit_interval(found, guesses, hours, error);
  found.middle += base_;
  return found;
}

void Outlook::fit_interval(Forecast& found, const Guesses& guesses, double hours,
                           double error) const {
  auto& [middle, below, above] = found;
  const auto [low, high] = envelope(hours);
  const double now = guesses.values[0], edge = kEdge * error;
  if (std::min(middle, now) >= low) below = std::min(below, middle - low + edge);
  if (std::max(middle, now) <= high) above = std::min(above, high - middle + edge);

  // A stream that is far from its usual level may have left that for good.
  const double anomaly = guesses.values[kUsualChange] - guesses.values[kUsualLevel];
  const double novelty = std::clamp(std::fabs(anomaly) / (kNovelErrors * error) - 1, 0.0, 1.0);
  if (const double stayed = novelty * (guesses.values[kUsualChange] - middle); novelty > 0) {
    (stayed > 0 ? above : below) += std::fabs(stayed);
  }
}

}  // namespace streamkf
