#include "monitor/native/peers.hpp"

#include "kernel/auto/recent.hpp"

namespace streamkf {
namespace {

constexpr double kSlowHours = 6;     // Peers follow one another with a lag of an hour or two.
constexpr double kFewestHours = 24;  // Each time of day has then been seen.
constexpr double kMemoryHours =
    1440;                      // two months, so that a drift of a week is not learnt as normal
constexpr double kClipSd = 8;  // of what an hour teaches, so that a fault leaves no echo
constexpr double kLeastFit =
    0.4;  // Of its variance. A weaker peer adds more noise than it takes away.
constexpr double kLoneFit = 0.8;  // One that no other can check must explain nearly all.
constexpr double kRidge = 0.1;    // Two peers that are nearly copies must not get huge weights.
constexpr double kLargestProduct = 1e37;  // within a float

}  // namespace

std::array<int, Peers::kChosen> Peers::chosen() const {
  std::array<int, kChosen> seats;
  for (int k = 0; k < kChosen; ++k)
    seats[k] = !std::isnan(error_) && chosen_[k] >= 0 && chosen_[k] < kSiteSeats ? chosen_[k] : -1;
  return seats;
}

void Peers::take(double time, double level, double off_profile, bool is_troubled, Seat seat) {
  const double hour = std::floor(time / kHourSeconds);
  if (std::isnan(hour)) return;
  is_troubled_ = is_troubled;
  off_profile_ = off_profile;
  if (hour != hour_) {
    if (readings_) end_hour(seat.site);
    hour_ = hour;
    total_ = readings_ = 0;
  }
  total_ += level;
  ++readings_;
}

Peers::Hour Peers::with_open_hour() const {
  const double level = total_ / readings_, count = last_.count + 1;
  double deviation = level - last_.mean;
  if (count > kFewestHours && variance_ > 0 &&
      deviation * deviation > kClipSd * kClipSd * variance_) {
    deviation = std::copysign(kClipSd * std::sqrt(variance_), deviation);
  }
  return {hour_, count, last_.mean + deviation / std::min(count, kMemoryHours),
          last_.slow + (level - last_.slow) / std::min(count, kSlowHours),
          count > 1 ? deviation : 0};
}

void Peers::end_hour(const Site* site) {
  const Hour own = last_ = with_open_hour();
  variance_ += (own.deviation * own.deviation - variance_) / std::min(own.count, kMemoryHours);
  error_ = kUnknown;
  if (!site) return;

  Candidate best[kChosen] = {{kLeastFit}, {kLeastFit}, {kLeastFit}};
  for (int seat = 0; seat < int(site->seats.size()); ++seat) {
    const Peers* peer = site->seats[seat];
    if (!peer || peer == this) continue;
    // Its first reading of the next hour may have come before this one, or may be yet to come.
    const Hour other = peer->hour_ == hour_ ? peer->with_open_hour() : peer->last_;
    if (other.hour != hour_) continue;
    const double count = std::min({own.count, other.count, kMemoryHours});
    const double product =
        std::clamp(own.deviation * other.deviation, -kLargestProduct, kLargestProduct);
    const double covariance = covariances_[seat] += (product - covariances_[seat]) / count;
    const double variances = variance_ * peer->variance_;
    if (count < kFewestHours || !(covariance * covariance > best[kChosen - 1].fit * variances))
      continue;
    Candidate next{covariance * covariance / variances, seat, other.slow - other.mean};
    for (Candidate& each : best) {
      if (next.fit > each.fit) std::swap(each, next);
    }
  }

  int count = 0, troubled = 0;
  for (const Candidate& each : best) {
    if (each.seat < 0) break;
    ++count;
    troubled += site->seats[each.seat]->is_troubled_ != 0;
  }
  if (count == 1 && best[0].fit < kLoneFit) return;
  // Leaving one out is no help if two are known to be wrong, or if it is the only one.
  if (!count || (troubled >= std::min(count, 2) && !is_troubled_)) return;
  for (int k = 0; k < kChosen; ++k) chosen_[k] = best[k].seat;
  error_ = error_against(best, count, *site);
  // Of two that part, the one to blame is the one that is further from its own daily profile.
  const Peers& first = *site->seats[best[0].seat];
  const auto strangeness = [](const Peers& each) {
    return each.off_profile_ * each.off_profile_ / each.variance_;
  };
  if (count == 1 && !is_troubled_ && strangeness(*this) < strangeness(first)) error_ = 0;
}

// Each peer is left out in turn, and the smallest error counts. So only the odd one out is blamed.
double Peers::error_against(const Candidate* chosen, int count, const Site& site) const {
  double lowest = INFINITY, highest = -INFINITY;
  for (int left_out = 0; left_out < count; ++left_out) {
    const Candidate &a = chosen[(left_out + 1) % count], &b = chosen[(left_out + 2) % count];
    const Peers &first = *site.seats[a.seat], &second = *site.seats[b.seat];
    const double with_a = covariances_[a.seat], with_b = covariances_[b.seat];
    double implied = a.away * with_a / first.variance_;
    if (count == kChosen) {
      const double most = std::sqrt(first.variance_ * second.variance_);
      const double ab = std::clamp<double>(first.covariances_[b.seat], -most, most);
      const double aa = (1 + kRidge) * first.variance_, bb = (1 + kRidge) * second.variance_;
      implied = (a.away * (with_a * bb - with_b * ab) + b.away * (with_b * aa - with_a * ab)) /
                (aa * bb - ab * ab);
    }
    lowest = std::min(lowest, last_.slow - last_.mean - implied);
    highest = std::max(highest, last_.slow - last_.mean - implied);
  }
  const double error = std::max(lowest, 0.0) + std::min(highest, 0.0);
  return std::isfinite(error) ? error : kUnknown;
}

}  // namespace streamkf
