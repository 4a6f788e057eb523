// The covariance's part of one step, kept for as long as it repeats.
//
// With fixed matrices and a whole reading, a step's variances, gains and link depend on nothing but
// the factor that it starts from. So a step that ends with the very factor that it began with is
// recorded, and later steps from that factor work out only their means. They get the bits that the
// whole step would give. A Replay is therefore no part of a stream's state, and is never saved.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

namespace streamkf {

inline bool are_same(const double* a, const double* b, std::size_t count) {
  return std::memcmp(a, b, count * sizeof(double)) == 0;
}

class Replay {
 public:
  // Whether the step at hand is replayed, and must leave the factor alone.
  bool is_on() const { return mode_ == Mode::kReplaying; }

  // Begins a step that is neither recorded nor replayed.
  void pause() { mode_ = Mode::kOff; }

  // Begins a step from this factor. Steps of one `kind` pass the same numbers in the same order.
  void begin(const double* factor, std::size_t size, int kind) {
    if (kind != kind_ || !are_same(factor, factor_.data(), size)) {
      factor_.assign(factor, factor + size);
      kind_ = kind;
      repeats_ = false;
      return pause();
    }
    mode_ = repeats_ ? Mode::kReplaying : Mode::kRecording;
    if (!repeats_) numbers_.clear();
    next_ = numbers_.data();
  }

  // Records these numbers, or in a replay gives them back.
  void pass(double* numbers, std::size_t count = 1) {
    if (mode_ == Mode::kReplaying) {
      std::copy_n(next_, count, numbers);
      next_ += count;
    } else if (mode_ == Mode::kRecording) {
      record(numbers, count);
    }
  }

  // The step has made its last change to the factor.
  void end(const double* factor) {
    if (mode_ == Mode::kRecording) repeats_ = are_same(factor, factor_.data(), factor_.size());
  }

 private:
  enum class Mode { kOff, kRecording, kReplaying };

  __attribute__((noinline)) void record(const double* numbers, std::size_t count) {
    numbers_.insert(numbers_.end(), numbers, numbers + count);
  }

  Mode mode_ = Mode::kOff;
  int kind_ = -1;
  bool repeats_ = false;
  std::vector<double> factor_, numbers_;
  const double* next_ = nullptr;
};

}  // namespace streamkf
