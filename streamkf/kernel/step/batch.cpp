// Runs a batch of readings in lanes. Compiled once for each instruction set.

// GCC optimises a forced inline function again in each function around it, and a step is ten deep.
// Flattening the outermost alone takes a third less time to compile. It suits only the scalar code:
// in vectors the result runs up to a tenth slower, and Clang flattens only one level.
#if STREAMKF_LANES == 1 && !defined(__clang__)
#define STREAMKF_INLINE inline
#define STREAMKF_LAMBDA
#define STREAMKF_OUTERMOST __attribute__((flatten))
#else
#define STREAMKF_OUTERMOST
#endif

#include "kernel/linear/linear.hpp"
#include "kernel/auto/hooks.hpp"
#include "kernel/auto/mixture.hpp"
#include "kernel/step/step.hpp"
#include "kernel/math/transpose.hpp"

namespace streamkf::STREAMKF_ISA {
namespace {

constexpr std::int64_t kOne = 0x3ff0000000000000;  // An id with these bits set is a plain double.

// The step of a model, which is compiled into the loop over the readings.
template <class Model>
struct InlineStep {
  template <class Shaped>
  STREAMKF_INLINE Mask operator()(const Shaped& spec, const Batch& batch, Frame& frame) const {
    return Step<Model, Shaped>(spec, batch, frame).run();
  }
};

template <class TakeStep>
constexpr bool kHasHabits = __is_same(TakeStep, InlineStep<Mixture<Spec>>);

// How many readings from `first` on can run side by side: a stream's second must wait.
[[maybe_unused]] STREAMKF_INLINE int group_size(const Batch& batch, std::size_t first) {
  const std::int64_t* ids = batch.ids + first;
  const int most = batch.stop - first < kLanes ? int(batch.stop - first) : kLanes;
  if (most == kLanes) {
    // No branch for each pair, since ids in no order would keep them all guessing.
    Bits own;
    __builtin_memcpy(&own, ids, sizeof own);
    Real matches{};
    for (int i = 0; i < kLanes; ++i)
      matches += count_if(reinterpret<Real>(own | kOne) == reinterpret<double>(ids[i] | kOne));
    if (!any(matches > 1.0)) return kLanes;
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
struct LaneGroup {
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
STREAMKF_INLINE void read_inputs(const Shaped& spec, const Batch& batch, LaneGroup group,
                                 Frame& frame) {
  frame.time = batch.times ? group.read(batch.times, 1) : splat(kNaN);
  frame.arrived = batch.arrived ? group.read(batch.arrived, 1) > 0.0 : splat_mask(false);
  for (int r = 0; r < spec.regressors; ++r) {
    frame.regressors[r] = group.read(batch.regressors + r, spec.regressors);
  }
  if (!batch.values) return;
  for (int k = 0; k < spec.series; ++k) frame.values[k] = group.read(batch.values + k, spec.series);
}

STREAMKF_INLINE void write_outputs(int series, const Batch& batch, LaneGroup group,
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
#if STREAMKF_LANES == 8
    if (series == 1 && group.size == kLanes) {
      const __m128i bytes = _mm512_maskz_cvtepi64_epi8(0xff, _mm512_cvttpd_epi64(statuses));
      __builtin_memcpy(batch.statuses + group.first, &bytes, kLanes);
      return;
    }
#endif
    for (int i = 0; i < group.size; ++i) {
      batch.statuses[(group.first + i) * series + k] = std::uint8_t(lane(statuses, i));
    }
  }
}

// A step is too long for the processor to reach the next group's loads by itself.
STREAMKF_INLINE void prefetch(const Batch& batch, std::size_t first, int stride, int stop) {
  if (kLanes == 1 || first + kLanes > batch.stop) return;
  for (int field = 0; field < stop; field += kLine) {
    for (int i = 0; i < kLanes; ++i) {
      __builtin_prefetch(batch.rows + batch.ids[first + i] * stride + field, 1);
    }
  }
}

// A Spec of the commonest models, with constants in place of fields. The compiler then drops the
// loops and tests around a step of one or two states, which would cost as much as the step.
template <int N, Family kFamily>
struct PlainSpec : Spec {
  static constexpr int states = N, series = 1, regressors = 0, belief_size = kLine;
  static constexpr int block_count = kFamily == Family::kComponents;
  static constexpr Shape kShape = N == 1 ? Shape::kLevel : Shape::kTrend;
  static constexpr Family family = kFamily;
  static constexpr bool robust = false;

  static bool fits(const Spec& spec) {
    return spec.series == series && spec.regressors == regressors &&
           spec.belief_size == belief_size && spec.robust == robust && spec.family == family &&
           spec.block_count == block_count && (!block_count || spec.blocks->shape == kShape);
  }

  Block block(int) const {
    Block known = *blocks;
    known.shape = kShape;
    known.start = 0;
    known.size = N;
    return known;
  }
};

// The memory that the steps of one batch work in.
template <class Shaped>
struct Workspace {
  static constexpr bool kPlain = !__is_same(Shaped, Spec);

  STREAMKF_INLINE Workspace(const Shaped& spec, const Batch& batch)
      : fields(spec.belief_size + kClockSize + kGuardSize),
        arena{reinterpret_cast<Real*>(batch.workspace)},
        values(arena, spec.series),
        statuses(arena, spec.series),
        outputs(arena, spec.series * kOutputCount),
        regressors(arena.take(spec.regressors)),
        spare_row(reinterpret_cast<double*>(arena.take(fields))) {}

  STREAMKF_INLINE Frame frame(Real* row) {
    return {row, values, regressors, Real{}, Mask{}, outputs, statuses, arena};
  }

  const int fields;
  Arena arena;
  Temporary<kPlain> values, statuses;
  Temporary<kPlain ? kOutputCount : 0> outputs;
  Real* const regressors;
  double* const spare_row;
};

#if STREAMKF_LANES == 1

// The last two factors of a 2-state filter, whose time is the wait for its divisions. The factor
// soon repeats itself, bit for bit. The next step is then given the older copy of the same numbers,
// so the processor can start on it early.
class SettledFactorCache {
 public:
  STREAMKF_INLINE void pass(double* factor, std::size_t step) {
    volatile double* const old = old_[step % 2];
    if (factor[0] == old[0] && factor[1] == old[1] && factor[2] == old[2]) {
      for (int i = 0; i < 3; ++i) factor[i] = old[i];
    } else {
      for (int i = 0; i < 3; ++i) old[i] = factor[i];
    }
  }

 private:
  double old_[2][3] = {};
};

// A reading that can't be refused is worked in its own row, and the others in a copy.
template <class TakeStep, class Shaped>
STREAMKF_INLINE void run_lanes(TakeStep take_step, const Shaped& spec, const Batch& batch,
                               const Spec& shared_spec, const Batch& shared_batch) {
  Workspace<Shaped> workspace(spec, batch);
  SettledFactorCache settled_factor;
  const int stride = row_size(spec), bytes = workspace.fields * sizeof(double);
  for (LaneGroup group{batch.first, 1}; group.first < batch.stop; ++group.first) {
    double* const row = batch.rows + batch.ids[batch.lone ? 0 : group.first] * stride;
    // Readings aren't counted until a diffuse start has closed.
    if (spec.unknowns && row[kTaken] < 1.0) {
      scalar::run_general(shared_spec, shared_batch, group.first, group.first + 1);
      continue;
    }
    Frame frame = workspace.frame(row);
    read_inputs(spec, batch, group, frame);
    const Clock clock(row + spec.belief_size);
    const bool copied =
        !batch.values || (batch.clocked && clock.may_refuse(frame.time, frame.values[0]));
    if (copied) frame.row = static_cast<double*>(__builtin_memcpy(workspace.spare_row, row, bytes));
    const HabitHooks habits(shared_spec, shared_batch, &row, group.first, 1);
    if constexpr (kHasHabits<TakeStep>) habits.before(frame);

    const bool kept = take_step(spec, batch, frame);

    if (copied && kept) __builtin_memcpy(row, workspace.spare_row, bytes);
    if constexpr (kHasHabits<TakeStep>) habits.after(frame);
    if constexpr (__is_same(Shaped, PlainSpec<2, Family::kMatrices>)) {
      settled_factor.pass(row + kStateStart + spec.states, group.first);
    }
    if (batch.output_count) write_outputs(spec.series, batch, group, frame);
    if (!batch.trace) continue;
    const double* out = frame.outputs;
    scalar::add_to_trace(shared_spec, shared_batch, group.first, row,
                         kept ? frame.values[0] - out[kPredicted] : kNaN, out[kPredictedSd],
                         out[kDof]);
  }
}

#else

template <class TakeStep, class Shaped>
STREAMKF_INLINE void run_lanes(TakeStep take_step, const Shaped& spec, const Batch& batch,
                               const Spec& shared_spec, const Batch& shared_batch) {
  Workspace<Shaped> workspace(spec, batch);
  Temporary<workspace.kPlain ? kLine + kClockSize + kGuardSize : 0> lanes(workspace.arena,
                                                                          workspace.fields);
  const int stride = row_size(spec);
  const int stop = spec.robust || spec.settles
                       ? workspace.fields
                       : spec.belief_size + (batch.clocked ? kClockSize : 0);
  for (LaneGroup group{batch.first, 0}; group.first < batch.stop; group.first += group.size) {
    group.size = group_size(batch, group.first);
    double* rows[kLanes];
    for (int i = 0; i < kLanes; ++i) rows[i] = batch.rows + batch.ids[group.reading(i)] * stride;
    Frame frame = workspace.frame(lanes);
    load(rows, stop, frame.row);
    if (spec.unknowns && any(frame.row[kTaken] < 1.0)) {
      scalar::run_general(shared_spec, shared_batch, group.first, group.first + group.size);
      continue;
    }
    read_inputs(spec, batch, group, frame);
    prefetch(batch, group.first + kLanes, stride, stop);
    const HabitHooks habits(shared_spec, shared_batch, rows, group.first, group.size);
    if constexpr (kHasHabits<TakeStep>) habits.before(frame);

    const Mask kept = take_step(spec, batch, frame);

    double* targets[kLanes];
    for (int i = 0; i < kLanes; ++i) targets[i] = rows[i];
    if (group.size < kLanes || any(!kept)) {
      for (int i = 0; i < kLanes; ++i) {
        if (i >= group.size || lane(count_if(kept), i) == 0) targets[i] = workspace.spare_row;
      }
    }
    store(targets, stop, frame.row);
    if constexpr (kHasHabits<TakeStep>) habits.after(frame);
    if (group.size == kLanes && spec.series == 1) {
      write_outputs(1, batch, {group.first, kLanes}, frame);  // Constants, for the common case.
    } else {
      write_outputs(spec.series, batch, group, frame);
    }
  }
}

#endif

// These make copies, which the compiler knows that no store to a lane can change.
template <class TakeStep>
__attribute__((noinline)) STREAMKF_OUTERMOST void run(const Spec& spec, const Batch& batch,
                                                      TakeStep take_step) {
  run_lanes(take_step, Spec(spec), Batch(batch), spec, batch);
}

template <int N, class Plain>
__attribute__((flatten)) void run_plain(const Spec& spec, const Batch& batch) {
  if (batch.clocked || batch.trace || batch.output_count != kPublicOutputs) {
    return run_lanes(InlineStep<Linear<N, Plain>>{}, Plain{spec}, Batch(batch), spec, batch);
  }
  Batch untimed = batch;
  untimed.clocked = false;
  untimed.times = nullptr;
  untimed.arrived = nullptr;
  untimed.trace = nullptr;
  untimed.output_count = kPublicOutputs;
  if (!untimed.values) __builtin_unreachable();
  run_lanes(InlineStep<Linear<N, Plain>>{}, Plain{spec}, untimed, spec, batch);
}

// Linear models of many sizes share one loop, which calls this. The step is so long that a call
// adds little, and a loop for each size would take far longer to compile.
template <int N>
STREAMKF_OUTERMOST Mask step_linear(const Spec& __restrict spec, const Batch& __restrict batch,
                                    Frame& __restrict frame) {
  return Step<Linear<N>, Spec>(spec, batch, frame).run();
}

template <int N>
Run select_size(const Spec& spec) {
  if constexpr (N > 0) {
    if (spec.states != N) return select_size<N - 1>(spec);
  }
  if constexpr (N == 1 || N == 2) {
    using Discounted = PlainSpec<N, Family::kComponents>;
    using Known = PlainSpec<N, Family::kMatrices>;
    if (Discounted::fits(spec)) return run_plain<N, Discounted>;
    if (Known::fits(spec)) return run_plain<N, Known>;
  }
  // In vectors the largest size is some 4% slower through a call, so it has a loop of its own.
  if constexpr (kLanes > 1 && N == kLargestFixedSize) {
    return [](const Spec& s, const Batch& batch) { run(s, batch, InlineStep<Linear<N>>{}); };
  } else {
    return [](const Spec& s, const Batch& batch) { run(s, batch, step_linear<N>); };
  }
}

Run select_run(const Spec& spec) {
  if (spec.general) {
    return [](const Spec& s, const Batch& batch) {
      scalar::run_general(s, batch, batch.first, batch.stop);
    };
  }
  if (spec.family == Family::kMixture) {
    return [](const Spec& s, const Batch& batch) { run(s, batch, InlineStep<Mixture<Spec>>{}); };
  }
  return select_size<kLargestFixedSize>(spec);
}

}  // namespace

extern const Dense kDense;  // in dense.cpp
extern const InstructionSet kInstructionSet{select_run, &kDense};

#if STREAMKF_LANES == 1
double growth_over(double decay) { return growth_after(decay); }
#endif

}  // namespace streamkf::STREAMKF_ISA
