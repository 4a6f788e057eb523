#include "kernel/step/rows.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <stdexcept>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "kernel/auto/habits.hpp"
#include "kernel/math/special.hpp"
#include "kernel/smoother/replay.hpp"
#include "kernel/smoother/tape.hpp"

namespace streamkf {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
// Rows that one id may add. A serial number given as an id would otherwise take all the memory.
constexpr std::size_t kMostNewRows = 1 << 24;
// Bytes. An array of so many huge pages wastes little in the last one that it uses.
constexpr std::size_t kHugePage = 2 << 20, kLeastHugePages = 16;

std::vector<std::pair<const char*, InstructionSet>> available() {
  std::vector<std::pair<const char*, InstructionSet>> sets;
#ifdef STREAMKF_HAS_avx512
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
    sets.push_back({"avx512", avx512::kInstructionSet});
  }
#endif
#ifdef STREAMKF_HAS_avx2
  if (__builtin_cpu_supports("avx2")) sets.push_back({"avx2", avx2::kInstructionSet});
#endif
#ifdef STREAMKF_HAS_baseline
  sets.push_back({"baseline", baseline::kInstructionSet});
#endif
  sets.push_back({"scalar", scalar::kInstructionSet});
  return sets;
}

InstructionSet named(const std::string& wanted) {
  for (const auto& [name, set] : available()) {
    if (wanted.empty() || wanted == name) return set;
  }
  throw std::invalid_argument("this machine has no instruction set " + wanted);
}

std::vector<double> initial_row(const Spec& spec, const std::vector<double>& belief) {
  std::vector<double> row(row_size(spec));
  row[kTaken] = kUnstarted;
  std::copy(belief.begin(), belief.end(), row.begin() + kFiltersStart);
  start_clock(row.data() + spec.belief_size);
  row[guard_offset(spec) + kPrevious] = kNaN;
  if (spec.habits_size) new (row.data() + habits_offset(spec)) Habits();
  return row;
}

// Each member is a weight, a noise with no degrees of freedom, a mean of zero and a vague factor.
std::vector<double> mixture_belief(const std::vector<Candidate>& candidates) {
  std::vector<double> belief;
  for (const Candidate& candidate : candidates) {
    belief.push_back(candidate.first_weight);
    belief.resize(belief.size() + kNoiseSize + candidate.states);
    belief.push_back(kVague);
    if (candidate.states == 1) continue;
    belief.insert(belief.end(), {candidate.fading ? candidate.ratio : kVague, 0.0});
  }
  const std::size_t members_size = belief.size();
  belief.resize(members_size + kMixtureFields);
  belief[members_size + kStretch] = 1;
  return belief;
}

std::vector<int> spans_of(const double* transition, int n) {
  std::vector<int> spans(2 * n);
  for (int i = n - 1, first = n; i >= 0; --i) {
    for (int k = 0; k < n; ++k) {
      if (transition[i * n + k] == 0) continue;
      first = std::min(first, k);
      spans[n + i] = k + 1;
    }
    spans[i] = first;
  }
  return spans;
}

std::vector<double> by_columns(const double* matrix, std::size_t rows, std::size_t columns) {
  std::vector<double> turned(rows * columns);
  for (std::size_t i = 0; i < rows; ++i) {
    for (std::size_t j = 0; j < columns; ++j) turned[j * rows + i] = matrix[i * columns + j];
  }
  return turned;
}

void run_all_general(const Spec& spec, const Batch& batch) {
  scalar::run_general(spec, batch, 0, batch.count);
}

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("malformed kernel model: ") + what);
}

Varying varying(const std::vector<double>& items, std::size_t size, std::size_t length) {
  if (items.empty()) return {nullptr, 0};
  require(items.size() == size || items.size() == size * length, "a matrix's size");
  return {items.data(), items.size() == size ? 0 : size};
}

}  // namespace

void prefer_huge_pages([[maybe_unused]] void* array, std::size_t bytes) {
  if (bytes < kLeastHugePages * kHugePage) return;
#ifdef MADV_HUGEPAGE
  std::align(kHugePage, kHugePage, array, bytes);
  madvise(array, bytes - bytes % kHugePage, MADV_HUGEPAGE);  // It is only a hint, and may fail.
#endif
}

void start_clock(double* clock) {
  std::fill_n(clock, kClockSize, 0.0);
  clock[kLastTime] = clock[kSampledAt] = kNaN;
  for (int i = 1; i < kClockWindow; i += 2) {
    clock[kWindow + i] = std::numeric_limits<double>::infinity();
  }
  std::fill_n(clock + kRecentTimes, 2 * kClockRecent, kNaN);
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const auto& [name, set] : available()) names.push_back(name);
  return names;
}

Rows::Rows(ModelData model, bool robust, const std::string& instruction_set)
    : model_(std::move(model)), spec_{} {
  const ModelData& data = model_;
  if (data.family == Family::kMixture) model_.belief = mixture_belief(data.candidates);
  static_cast<ModelScalars&>(spec_) = data;
  spec_.regressors = int(data.inputs.size()) + data.given_trials;
  spec_.general = data.noiseless || data.length || !data.inputs.empty() ||
                  !data.obs_factor.empty() || !data.collapse_basis.empty() ||
                  data.family == Family::kSpline || data.family == Family::kWindow ||
                  data.family == Family::kGeneralised;
  for (Block& block : model_.blocks) {
    block.step_growth = scalar::growth_over(block.decay_per_step + block.decay_per_second);
    if (block.shape == Shape::kRegression) {
      (block.lagged ? spec_.lags : spec_.regressors) += block.size;
    }
    spec_.general |= block.lagged || block.adaptive;
  }
  spec_.invariant = data.family == Family::kMatrices && !data.length && data.inputs.empty();
  // Watching the factor would slow a small model's lanes, or its lone readings. Its steps are
  // replayed once they repeat by themselves.
  const bool is_large = data.states > kLargestFixedSize || (spec_.general && data.series > 1);
  spec_.settles = spec_.invariant && is_large;
  spec_.belief_size = (int(data.belief.size()) / kLine + 1) * kLine;
  spec_.robust = robust;
  spec_.tail = special::kUsualTail;
  if (data.family == Family::kMixture) spec_.habits_size = sizeof(Habits) / sizeof(double);
  spec_.guesses = robust ? kAllGuesses : 0;
  for (const double unit : data.diffuse_units) spec_.unknowns += unit != 0;
  spec_.inputs = data.inputs.data();
  spec_.collapsed = int(data.collapse_basis.size()) / std::max(data.series, 1);
  spec_.collapse_basis = data.collapse_basis.data();
  spec_.collapse_design = data.collapse_design.data();
  const std::size_t n = data.states, series = data.series;
  spec_.design = varying(data.design, series * n, data.length);
  spec_.obs_var = varying(data.obs_var, series, data.length);
  spec_.obs_factor = varying(data.obs_factor, series * (series + 1) / 2, data.length);
  spec_.jump = data.jump.data();
  spec_.transition = varying(data.transition, n * n, data.length);
  spec_.state_factor = varying(data.state_factor, n * (n + 1) / 2, data.length);
  spec_.blocks = data.blocks.data();
  spec_.block_count = int(data.blocks.size());
  spec_.candidates = data.candidates.data();
  spec_.candidate_count = int(data.candidates.size());
  for (const Candidate& candidate : data.candidates) spec_.level_count += candidate.states == 1;
  spec_.members_size = data.family == Family::kMixture
                           ? int(data.belief.size()) - kMixtureFields
                           : int(data.belief.size()) / std::max(data.series - 1, 1);
  check_shapes();
  if (spec_.transition.data && !spec_.transition.stride) {
    spans_ = spans_of(spec_.transition.data, data.states);
    spec_.spans = spans_.data();
  }
  if (spec_.invariant) {
    design_by_columns_ = by_columns(spec_.design.data, series, n);
    spec_.design_by_columns = design_by_columns_.data();
    replay_ = std::make_shared<Replay>();
  }
  initial_ = initial_row(spec_, data.belief);
  if (spec_.unknowns) {
    scalar::open_start(spec_, data.diffuse_units.data(), initial_.data() + start_offset(spec_));
  }
  spec_.initial = initial_.data();
  const InstructionSet chosen = named(instruction_set);
  spec_.dense = chosen.dense;
  run_wide_ = chosen.select_run(spec_);
  run_scalar_ = spec_.settles ? run_all_general : scalar::kInstructionSet.select_run(spec_);
  workspace_.resize(workspace_size(spec_));
}

// The kernel indexes without checks, so every size that it relies on is checked here.
void Rows::check_shapes() const {
  const ModelData& data = model_;
  const std::size_t n = data.states;
  require(data.states > 0 && spec_.series > 0, "no states or no series");
  require(spec_.series == 1 || !spec_.robust, "the guard takes one series");
  const bool matrices = data.family == Family::kMatrices || data.family == Family::kSpline;
  require(data.diffuse_units.size() == (matrices ? n : 0), "diffuse states");
  if (data.family == Family::kMixture) {
    for (const Candidate& candidate : data.candidates) {
      const bool early = &candidate - spec_.candidates < spec_.level_count;
      require(candidate.states == (early ? 1 : 2), "a candidate's states");
    }
    require(data.candidates.size() <= kMostCandidates, "too many candidates");
    require(data.member_names.size() == data.candidates.size(), "the members' names");
    require(data.blocks.empty(), "blocks in a mixture");
    return;
  }
  require(data.candidates.empty(), "candidates outside a mixture");
  require(spec_.design.data && spec_.obs_var.data && data.jump.size() == n, "design");
  for (const std::size_t state : data.inputs) require(state < n, "inputs");
  const bool generalised = data.family == Family::kGeneralised;
  const std::size_t extras =
      (generalised ? spec_.members_size : data.belief.size()) - kNoiseSize - factor_size(n);
  require(generalised ? (data.law == Law::kMultinomial) == (data.series > 1) : !data.given_trials,
          "law");
  if (generalised && spec_.transition.data) {
    require(extras == 0 && spec_.state_factor.data && data.blocks.empty(), "matrices");
    require(data.law < Law::kPowerPoisson, "a power level has a discount");
    return;
  }
  if (data.family == Family::kWindow) {
    const std::size_t expected = kFirstSlot + data.window * (n + 1);
    require(data.window > 0 && extras == expected && data.inputs.size() == n, "window");
    return;
  }
  if (matrices) {
    require(extras == (data.length > 0) && data.blocks.empty(), "belief");
    require(spec_.transition.data && spec_.state_factor.data, "matrices");
    require(data.family != Family::kSpline || data.states == 2 * data.series, "a spline's states");
    require(data.collapse_design.size() == spec_.collapsed * n, "collapse");
    return;
  }
  const bool adaptive =
      std::any_of(data.blocks.begin(), data.blocks.end(), std::mem_fn(&Block::adaptive));
  require(extras == std::size_t(spec_.regressors - data.given_trials + 2 * spec_.lags + adaptive),
          "belief");
  int next = 0;
  for (const Block& block : data.blocks) {
    require(block.start == next && block.size > 0, "blocks must follow one another");
    require(block.shape != Shape::kTrend || block.size >= 2, "a trend has a slope");
    require(block.shape != Shape::kSeasonal || block.size % 2 == 0, "harmonics are pairs");
    next += block.size;
  }
  require(next == data.states, "blocks must cover the states");
}

bool Rows::is_quick() const {
  // The general path leaves a held reading out of the likelihood of a model with known variances.
  const bool holds = spec_.robust && spec_.family == Family::kMatrices;
  return !spec_.general && !holds && spec_.series == 1 && spec_.regressors == 0 &&
         spec_.states <= kLargestFixedSize;
}

std::size_t Rows::size() const {
  std::lock_guard lock(turn_);
  return row_count();
}

void Rows::grow(std::size_t count) {
  std::lock_guard lock(turn_);
  make_rows(count);
}

void Rows::inflate(std::size_t id, double factor, double surprise) {
  std::lock_guard lock(turn_);
  if (id >= row_count()) throw std::out_of_range("no such stream");
  double* at = rows_.data() + id * initial_.size() + kFiltersStart;
  const TapeLayout layout(spec_, Depth::kStates);
  for (const TapeLayout::Member& member : layout.members) {
    if (spec_.family == Family::kMixture) at += kMemberNoise;
    double &variance = at[kNoiseVariance], &dof = at[kNoiseDof];
    if (spec_.learns_noise && surprise > 0 && dof > 0) {
      variance *= (dof + surprise) / (dof + 1);
      dof = std::max(spec_.noise_discount * (dof + 1), 1.0);
    }
    at += kNoiseSize;
    for (int j = member.states; j < 2 * member.states; ++j) at[j] *= factor;
    at += factor_size(member.states);
  }
}

void Rows::make_rows(std::size_t count) {
  const std::size_t needed = count * initial_.size();
  if (needed > rows_.capacity()) rows_.reserve(std::max(needed, rows_.capacity() * 3 / 2));
  while (rows_.size() < needed) rows_.insert(rows_.end(), initial_.begin(), initial_.end());
}

void Rows::admit(const std::int64_t* ids, std::size_t count) {
  const auto [lowest, highest] = std::minmax_element(ids, ids + count);
  const auto most = std::int64_t(std::max(kMostNewRows, count));
  if (*lowest < 0 || *highest >= std::int64_t(row_count()) + most) {
    throw std::invalid_argument("ids has " + std::to_string(*lowest < 0 ? *lowest : *highest) +
                                ". Number the streams 0, 1, 2, ...");
  }
  make_rows(*highest + 1);
}

void Rows::run(Batch batch) {
  if (batch.count == 0) return;
  std::lock_guard lock(turn_);
  // Sign bits instead of comparisons, so that the baseline build vectorises the scan.
  const std::uint64_t last = row_count() - 1, first = batch.ids[0];
  std::uint64_t outside = 0, different = 0;
  const std::size_t ids = batch.lone ? 1 : batch.count;
  for (std::size_t i = 0; i < ids; ++i) {
    const std::uint64_t id = batch.ids[i];
    outside |= id | (last - id);
    different |= id ^ first;
  }
  if (outside >> 63) admit(batch.ids, ids);

  // One stream's readings depend on each other, and gain nothing from lanes.
  const bool wide = different != 0;
  if (wide) workspace_.resize(workspace_size(spec_) * kWidestLanes);
  clocked_ |= batch.times && batch.values;
  batch.clocked = clocked_ || !batch.values;
  batch.rows = rows_.data();
  batch.stop = batch.count;
  batch.workspace = workspace_.data();
  if (!wide || spec_.general) batch.replay = replay_.get();  // Otherwise threads may share it.
  if (const Trace* trace = batch.trace) {
    const bool plain =
        trace->depth <= (spec_.family == Family::kMixture ? Depth::kNone : Depth::kStates);
    if (!is_quick() || !plain || trace->noise_ratios) return run_all_general(spec_, batch);
  }
  if (!wide) return run_scalar_(spec_, batch);
  run_in_threads(run_wide_, spec_, batch, row_count());
}

void Rows::take_one(double value, const double* time, double* outputs, std::uint8_t* status) {
  std::lock_guard lock(turn_);
  require(spec_.series == 1 && spec_.regressors == 0 && !rows_.empty(), "not one number");
  const std::int64_t id = 0;
  Batch batch{};
  batch.count = batch.stop = 1;
  batch.ids = &id;
  batch.values = &value;
  batch.times = time;
  batch.rows = rows_.data();
  clocked_ |= time != nullptr;
  batch.clocked = clocked_;
  batch.outputs = outputs;
  batch.output_count = kPublicOutputs;
  batch.statuses = status;
  batch.workspace = workspace_.data();
  batch.replay = replay_.get();
  run_scalar_(spec_, batch);
}

std::vector<double> Rows::copy(std::size_t first, std::size_t count) const {
  std::lock_guard lock(turn_);
  if (first + count > row_count()) throw std::out_of_range("no such stream");
  const double* start = rows_.data() + first * initial_.size();
  std::vector<double> rows(start, start + count * initial_.size());
  // The sign of a zero is the one bit that a neighbouring lane can change.
  for (double& field : rows) field = std::isnan(field) ? kNaN : field + 0.0;
  return rows;
}

void Rows::snapshot(std::size_t id, std::vector<double>& record, std::vector<double>& open) const {
  const std::vector<double> row = copy(id, 1);
  const TapeLayout layout(spec_, Depth::kStates);
  record.assign(layout.width, 0.0);
  layout.write(spec_, row.data(), record.data());
  const double* start = row.data() + start_offset(spec_);
  if (spec_.unknowns && *start != 0) open.assign(start, start + layout.open_width);
}

// A saved row may be anyone's bytes, and one of its fields can be an index.
void Rows::check_row(const double* row) const {
  const double index = row[std::min(kStateStart + factor_size(spec_.states), row_size(spec_) - 1)];
  const double most = spec_.window ? spec_.window - 1 : spec_.length;
  if ((spec_.window || spec_.length) && !(index >= 0 && index <= most)) {
    throw std::invalid_argument("a saved row is out of range");
  }
}

void Rows::assign(std::size_t first, const double* rows, std::size_t count) {
  std::lock_guard lock(turn_);
  const std::size_t size = initial_.size();
  for (std::size_t i = 0; rows && i < count; ++i) check_row(rows + i * size);
  make_rows(first + count);
  for (std::size_t i = 0; i < count; ++i) {
    const double* row = rows ? rows + i * size : initial_.data();
    std::copy_n(row, size, rows_.data() + (first + i) * size);
    clocked_ |= !std::isnan(row[spec_.belief_size + kLastTime]);
  }
}

}  // namespace streamkf
