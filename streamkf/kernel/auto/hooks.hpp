// The way from a step in lanes to each stream's habits, before the step and after it.
#pragma once

#include "kernel/step/step.hpp"

namespace streamkf::STREAMKF_ISA {

class HabitHooks {
 public:
  // The lanes have the readings from `first` on, and the first `size` of them count.
  HabitHooks(const Spec& spec, const Batch& batch, double* const* rows, std::size_t first, int size)
      : spec_(spec), batch_(batch), rows_(rows), first_(first), size_(size) {}

  // Marks the error codes.
  STREAMKF_INLINE void before(Frame& frame) const {
    double found[kLanes] = {};
    for (int i = 0; batch_.values && i < size_; ++i) {
      found[i] = is_error_code(spec_, rows_[i], batch_.values[first_ + i]);
    }
    frame.is_code = load_lanes(found) > 0.0;
  }

  // The rows must have been stored.
  STREAMKF_INLINE void after(Frame& frame, double* shown = nullptr) const {
    const Real is_code = count_if(frame.is_code);
    for (int i = 0; i < size_; ++i) {
      const std::size_t reading = first_ + i;
      if (kLanes > 1 && reading + kLanes < batch_.stop) {
        prefetch_habits(spec_, batch_.rows + batch_.ids[reading + kLanes] * row_size(spec_));
      }
      const double ahead = batch_.times ? batch_.times[reading] : kNaN;
      apply_habits(spec_, rows_[i],
                   {batch_.values ? batch_.values[reading] : ahead, lane(is_code, i) > 0,
                    batch_.named_counters && batch_.named_counters[reading], !batch_.skips_rates,
                    reinterpret_cast<double*>(frame.outputs) + i,
                    reinterpret_cast<double*>(frame.statuses) + i, kLanes, shown});
    }
    if (batch_.values) frame.values[0] = where(frame.is_code, kNaN, frame.values[0]);
  }

 private:
  const Spec& spec_;
  const Batch& batch_;
  double* const* rows_;
  std::size_t first_;
  int size_;
};

}  // namespace streamkf::STREAMKF_ISA
