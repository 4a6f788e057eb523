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
  if (most == kLanes) {
    bool rising = true;
    for (int i = 1; i < kLanes; ++i) rising &= ids[i] > ids[i - 1];
    if (rising) return kLanes;
  }
  int size = 1;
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
    if (sizeof(T) == sizeof(double) && size == kLanes && stride == 1) {
      return load_lanes(items + first);
    }
    double gathered[kLanes];
    for (int i = 0; i < kLanes; ++i) gathered[i] = items[reading(i) * stride];
    return load_lanes(gathered);
  }

  STREAMKF_INLINE void write(Real lanes, double* items, int stride) const {
    if (size == kLanes && stride == 1) {
      store_lanes(lanes, items + first);
    } else {
      for (int i = 0; i < size; ++i) items[(first + i) * stride] = lane(lanes, i);
    }
  }
};

template <class Shaped>
STREAMKF_INLINE void read_inputs(const Shaped& spec, const Batch& batch, Group group,
                                 Frame& frame) {
  frame.time = batch.times ? group.read(batch.times, 1) : splat(kNaN);
  frame.arrived = batch.arrived ? group.read(batch.arrived, 1) > 0.0 : splat_mask(false);
  for (int r = 0; r < spec.regressors; ++r) {
    frame.regressors[r] = group.read(batch.regressors + r, spec.regressors);
  }
  if (!batch.values) return;
  for (int k = 0; k < spec.series; ++k) frame.values[k] = group.read(batch.values + k, spec.series);
}

STREAMKF_INLINE void write_outputs(int series, const Batch& batch, Group group,
                                   const Frame& frame) {
  for (int k = 0; k < series; ++k) {
    const Real* outputs = frame.outputs + k * kOutputCount;
    double* column = batch.outputs + k;
#pragma GCC unroll 16
    for (int field = 0; field < kOutputCount; ++field, column += batch.count * series) {
      if (field >= batch.output_count) break;
      group.write(outputs[field], column, series);
    }
    const Real statuses = frame.statuses[k];
    for (int i = 0; i < group.size; ++i) {
      batch.statuses[(group.first + i) * series + k] = std::uint8_t(lane(statuses, i));
    }
  }
}

// A step is too long for the processor to reach the next group's loads by itself.
STREAMKF_INLINE void prefetch(const Batch& batch, std::size_t first, int stride, int stop) {
  if (kLanes == 1 || first + kLanes > batch.count) return;
  for (int field = 0; field < stop; field += kLine) {
    for (int i = 0; i < kLanes; ++i) {
      __builtin_prefetch(batch.rows + batch.ids[first + i] * stride + field, 1);
    }
  }
}

// A step of one or two states is so short that the loops and tests around it cost as much again.
// For the commonest models, these constants hide the fields and the compiler drops that work.
struct PlainSpec : Spec {
  static constexpr int series = 1, regressors = 0, belief_size = kLine;
  static constexpr bool robust = false;

  static bool fits(const Spec& spec) {
    return spec.series == series && spec.regressors == regressors &&
           spec.belief_size == belief_size && spec.robust == robust;
  }
};

template <class Model, class Shaped = Spec>
void run(const Spec& shared_spec, const Batch& shared_batch) {
  // Copies, which the compiler knows that no store to a lane can change.
  const Shaped spec{shared_spec};
  constexpr bool kPlain = !__is_same(Shaped, Spec);
  const Batch batch = shared_batch;
  const int stride = row_size(spec), whole = spec.belief_size + kClockSize + kGuardSize;
  const int stop = spec.robust ? whole : spec.belief_size + (batch.clocked ? kClockSize : 0);

  Arena arena{reinterpret_cast<Real*>(batch.workspace)};
  Frame frame;
  Temporary<kPlain ? kLine + kClockSize + kGuardSize : 0> row(arena, whole);
  Temporary<kPlain> values(arena, spec.series), statuses(arena, spec.series);
  Temporary<kPlain ? kOutputCount : 0> outputs(arena, spec.series * kOutputCount);
  frame.row = row;
  double* const discarded = reinterpret_cast<double*>(arena.take(whole));
  frame.values = values;
  frame.regressors = arena.take(spec.regressors);
  frame.outputs = outputs;
  frame.statuses = statuses;
  frame.arena = arena;

  for (Group group{0, 0}; group.first < batch.count; group.first += group.size) {
    group.size = group_size(batch, group.first);
    double* rows[kLanes];
    for (int i = 0; i < kLanes; ++i) rows[i] = batch.rows + batch.ids[group.reading(i)] * stride;
    load(rows, stop, frame.row);
    // Readings aren't counted until a diffuse start has closed.
    if (spec.unknowns && any(frame.row[0] < 1.0)) {
      scalar::run_general(shared_spec, shared_batch, group.first, group.first + group.size);
      continue;
    }
    read_inputs(spec, batch, group, frame);
    prefetch(batch, group.first + kLanes, stride, stop);

    const Mask kept = Step<Model, Shaped>(spec, batch, frame).run();

    if (group.size < kLanes || any(!kept)) {
      for (int i = 0; i < kLanes; ++i) {
        if (i >= group.size || lane(count_if(kept), i) == 0) rows[i] = discarded;
      }
    }
    store(rows, stop, frame.row);
    if (group.size == kLanes && spec.series == 1) {
      write_outputs(1, batch, {group.first, kLanes}, frame);  // Constants, for the common case.
    } else {
      write_outputs(spec.series, batch, group, frame);
    }
  }
}

template <int N>
Run select_size(const Spec& spec) {
  if constexpr (N > 0) {
    if (spec.states != N) return select_size<N - 1>(spec);
  }
  if constexpr (N == 1 || N == 2) {
    if (PlainSpec::fits(spec)) return run<Linear<N>, PlainSpec>;
  }
  return run<Linear<N>>;
}

}  // namespace

#if STREAMKF_LANES == 1
double growth_over(double decay) { return growth_after(decay); }
#endif

Run select_run(const Spec& spec) {
  if (spec.general) {
    return [](const Spec& s, const Batch& batch) { scalar::run_general(s, batch, 0, batch.count); };
  }
  if (spec.family == Family::kMixture) return run<Mixture<Spec>>;
  return select_size<kLargestFixedSize>(spec);
}

}  // namespace streamkf::STREAMKF_ISA
