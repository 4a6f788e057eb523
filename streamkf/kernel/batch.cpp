// Deals a batch of readings out to lanes. Compiled once for each instruction set.
#include "linear.hpp"
#include "mixture.hpp"
#include "step.hpp"
#include "transpose.hpp"

namespace streamkf::STREAMKF_ISA {
namespace {

// How many readings from `first` on can run side by side: a stream's second must wait.
STREAMKF_INLINE int group_size(const Batch& batch, std::size_t first) {
  const std::int64_t* ids = batch.ids + first;
  const int most = batch.count - first < kLanes ? int(batch.count - first) : kLanes;
  int size = 1;
  while (size < most && ids[size] > ids[size - 1]) ++size;
  for (; size < most; ++size) {
    bool repeated = false;
    for (int i = 0; i < size; ++i) repeated |= ids[i] == ids[size];
    if (repeated) break;
  }
  return size;
}

// Readings side by side. Lanes past `size` repeat the first, and are thrown away.
struct Group {
  std::size_t first;
  int size;

  std::size_t reading(int lane) const { return first + (lane < size ? lane : 0); }

  template <class T>
  STREAMKF_INLINE Real read(const T* items, int stride) const {
    Real result{};
    if (size == kLanes && stride == 1) {
      for (int i = 0; i < kLanes; ++i) set_lane(result, i, items[first + i]);
    } else {
      for (int i = 0; i < kLanes; ++i) set_lane(result, i, items[reading(i) * stride]);
    }
    return result;
  }

  STREAMKF_INLINE void write(Real lanes, double* items, int stride) const {
    if (size == kLanes && stride == 1) {
      __builtin_memcpy(items + first, &lanes, sizeof lanes);
    } else {
      for (int i = 0; i < size; ++i) items[(first + i) * stride] = lane(lanes, i);
    }
  }
};

STREAMKF_INLINE void read_inputs(const Spec& spec, const Batch& batch, Group group, Frame& frame) {
  frame.time = batch.times ? group.read(batch.times, 1) : splat(kNaN);
  frame.arrived = batch.arrived ? group.read(batch.arrived, 1) > 0.0 : splat_mask(false);
  for (int r = 0; r < spec.regressors; ++r) {
    frame.regressors[r] = group.read(batch.regressors + r, spec.regressors);
  }
  if (!batch.values) return;
  for (int k = 0; k < spec.series; ++k) frame.values[k] = group.read(batch.values + k, spec.series);
}

STREAMKF_INLINE void write_outputs(const Spec& spec, const Batch& batch, Group group,
                                   const Frame& frame) {
  const int series = spec.series;
  for (int k = 0; k < series; ++k) {
    for (int field = 0; field < batch.output_count; ++field) {
      double* column = batch.outputs + field * batch.count * series + k;
      group.write(frame.outputs[k * kOutputCount + field], column, series);
    }
    for (int i = 0; i < group.size; ++i) {
      batch.statuses[(group.first + i) * series + k] = std::uint8_t(lane(frame.statuses[k], i));
    }
  }
}

template <class Model>
void run(const Spec& shared_spec, const Batch& shared_batch) {
  // Copies, which the compiler knows that no store to a lane can change.
  const Spec spec = shared_spec;
  const Batch batch = shared_batch;
  const int stride = row_size(spec);
  const int stop = spec.robust ? stride : spec.belief_size + (batch.clocked ? kClockSize : 0);

  Arena arena{reinterpret_cast<Real*>(batch.workspace)};
  Frame frame;
  frame.row = arena.take(stride);
  double* const discarded = reinterpret_cast<double*>(arena.take(stride));
  frame.values = arena.take(spec.series);
  frame.regressors = arena.take(spec.regressors);
  frame.outputs = arena.take(spec.series * kOutputCount);
  frame.statuses = arena.take(spec.series);
  frame.arena = arena;

  for (Group group{0, 0}; group.first < batch.count; group.first += group.size) {
    group.size = group_size(batch, group.first);
    double* rows[kLanes];
    for (int i = 0; i < kLanes; ++i) rows[i] = batch.rows + batch.ids[group.reading(i)] * stride;
    load(rows, 0, stop, frame.row);
    read_inputs(spec, batch, group, frame);

    const Real kept = count_if(Step<Model>(spec, batch, frame).run());

    for (int i = 0; i < kLanes; ++i) {
      if (i >= group.size || lane(kept, i) == 0) rows[i] = discarded;
    }
    store(rows, 0, stop, frame.row);
    write_outputs(spec, batch, group, frame);
  }
}

template <int N>
Run select_size(int states) {
  if constexpr (N > 0) {
    if (states != N) return select_size<N - 1>(states);
  }
  return run<Linear<N>>;
}

}  // namespace

Run select_run(const Spec& spec) {
  if (spec.family == Family::kMixture) return run<Mixture>;
  return select_size<kLargestFixedSize>(spec.states);
}

}  // namespace streamkf::STREAMKF_ISA
