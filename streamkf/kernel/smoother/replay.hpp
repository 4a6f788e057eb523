// The covariance's part of a few steps, kept for as long as they repeat.
//
// With fixed matrices and a whole reading, a step's variances, gains, link and new factor depend on
// nothing but the factor that it starts from. A settled factor comes again at every step, and a
// small one that is left to itself soon goes round a short cycle in its last digits. Once a factor
// has come again, one round is recorded, and later rounds work out only their means. They get the
// bits that whole steps would give. So a Replay is no part of a stream's state, and is never saved.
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
  // Whether the step at hand is replayed.
  bool is_on() const { return mode_ == Mode::kReplaying; }

  // Begins a step that is neither recorded nor replayed.
  void pause() { mode_ = Mode::kOff; }

  // Begins a step from this factor, and looks for rounds of up to `longest` steps. Steps of one
  // `kind` pass the same numbers in the same order.
  void begin(const double* factor, std::size_t size, int kind, std::size_t longest) {
    if (kind != kind_) forget(kind, size);
    if (next_ == numbers_.size()) next_ = 0;
    if (!numbers_.empty() && are_same(factor, &numbers_[next_], size)) {
      mode_ = Mode::kReplaying;
      next_ += size;
      is_recording_ = false;
    } else {
      look_for_round(factor, size, longest);
    }
  }

  // Records these numbers, or in a replay gives them back.
  void pass(double* numbers, std::size_t count = 1) {
    if (mode_ == Mode::kReplaying) {
      std::copy_n(&numbers_[next_], count, numbers);
      next_ += count;
    } else if (mode_ == Mode::kRecording) {
      record(numbers, count);
    }
  }

 private:
  enum class Mode { kOff, kRecording, kReplaying };

  void forget(int kind, std::size_t size) {
    *this = {};
    kind_ = kind;
    landmark_.resize(size);
  }

  __attribute__((noinline)) void look_for_round(const double* factor, std::size_t size,
                                                std::size_t longest) {
    if (are_same(factor, landmark_.data(), size)) {
      numbers_.clear();
      next_ = steps_ = 0;
      is_recording_ = true;
    } else if (++steps_ >= longest) {
      std::copy_n(factor, size, landmark_.data());
      steps_ = 0;
      is_recording_ = false;
    }
    mode_ = is_recording_ ? Mode::kRecording : Mode::kOff;
    if (is_recording_) record(factor, size);
  }

  __attribute__((noinline)) void record(const double* numbers, std::size_t count) {
    numbers_.insert(numbers_.end(), numbers, numbers + count);
  }

  Mode mode_ = Mode::kOff;
  int kind_ = -1;
  std::vector<double> landmark_;  // a factor that may come again
  std::size_t steps_ = 0;         // since it was last seen
  bool is_recording_ = false;
  std::vector<double> numbers_;  // for each step, its first factor and then what it passed
  std::size_t next_ = 0;
};

}  // namespace streamkf
