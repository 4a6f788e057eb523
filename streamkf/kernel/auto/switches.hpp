// Whether a stream's jumps last, as those of a load do, or come back, as glitches do.
#pragma once

#include "kernel/auto/recent.hpp"

namespace streamkf {

class Switches {
 public:
  STREAMKF_STORED(lasting_, reach_, large_, start_, size_)

  bool are_habitual() const { return lasting_ > kLastingNeeded; }
  // The small jumps of a temperature last too, but nobody would call them switches.
  bool look_like_a_load() const { return are_habitual() && large_ > kLastingNeeded; }
  // A pump that seldom runs makes mostly small jumps while it does, but its largest span its range.
  bool span(double range) const { return are_habitual() && reach_ > kSpanShare * range; }

  // Notes a reading, and returns whether it is the estimate at once. `mean` is the filter's, and
  // `rests` is whether the reading is at the stream's floor or ceiling.
  bool follow(double value, double mean, bool jumped, bool rests) {
    if (!jumped && !size_) return false;
    const bool lasted = size_ > 0 && std::fabs(value - start_) > (1 - kCameBack) * size_;
    // A larger jump would be held back anyway, so its return says nothing of the familiar ones.
    if (lasted || (size_ > 0 && size_ <= kReachMargin * reach_)) {
      lasting_ += kLastingPace * (lasted - lasting_);
    }
    if (lasted) {
      reach_ = std::max(kReachKept * reach_, size_);
      const bool is_large = size_ > kLoadShare * std::max(std::fabs(value), std::fabs(start_));
      large_ += kLastingPace * ((is_large ? 1 : 0) - large_);
    }
    const double size = std::fabs(value - mean);
    start_ = mean;
    size_ = jumped && !size_ ? size : 0;
    const bool is_familiar = rests || size <= kReachMargin * reach_;
    const bool is_switch = size > kSwitchShare * std::max(std::fabs(value), std::fabs(mean));
    return jumped && is_familiar && (is_switch || lasted) && are_habitual();
  }

 private:
  static constexpr double kCameBack = 0.5;         // The next reading undoes more than this share.
  static constexpr double kLastingPace = 0.1;      // About ten jumps are remembered.
  static constexpr double kLastingAtFirst = 0.35;  // Three must last, as one step proves nothing.
  static constexpr double kLastingNeeded = 0.5;  // Following is then wrong less often than holding.
  static constexpr double kReachKept = 0.95;     // A lasting jump, so one huge step is forgotten.
  static constexpr double kReachMargin = 1.25;   // A load's switches differ a little in size.
  // Of the larger value. Loads switch by more. A smaller jump, as of a temperature, waits for its
  // second reading, which keeps lone spikes out.
  static constexpr double kSwitchShare = 0.2;
  static constexpr double kLoadShare = 0.5;  // Likewise. It only decides how a stream is described.
  static constexpr double kSpanShare = 0.8;  // Its runs differ a little, and `reach_` fades.

  double lasting_ = kLastingAtFirst;  // the share of recent jumps that lasted
  double reach_ = 0;                  // about the largest of those
  double large_ = kLastingAtFirst;    // the share of them that were a load's
  double start_ = 0, size_ = 0;       // of the jump that awaits its next reading, if any
};

}  // namespace streamkf
