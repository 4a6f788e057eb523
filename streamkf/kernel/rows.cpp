#include "rows.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

namespace streamkf {
namespace {

constexpr int kWidestLanes = 8;
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

struct InstructionSet {
  const char* name;
  Run (*select_run)(const Spec&);
};

std::vector<InstructionSet> available() {
  std::vector<InstructionSet> sets;
#ifdef STREAMKF_X86
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
    sets.push_back({"avx512", avx512::select_run});
  }
  if (__builtin_cpu_supports("avx2")) sets.push_back({"avx2", avx2::select_run});
#endif
  sets.push_back({"baseline", baseline::select_run});
  sets.push_back({"scalar", scalar::select_run});
  return sets;
}

Run select_run(const Spec& spec, const std::string& name) {
  for (const InstructionSet& set : available()) {
    if (name.empty() || name == set.name) return set.select_run(spec);
  }
  throw std::invalid_argument("this machine has no instruction set " + name);
}

std::vector<double> initial_row(const Spec& spec, const std::vector<double>& belief) {
  std::vector<double> row(row_size(spec));
  row[0] = kUnstarted;
  std::copy(belief.begin(), belief.end(), row.begin() + 1);
  double* clock = row.data() + spec.belief_size;
  clock[kLastTime] = clock[kSampledAt] = kNaN;
  for (int i = 1; i < kClockWindow; i += 2) {
    clock[kWindow + i] = std::numeric_limits<double>::infinity();
  }
  std::fill_n(clock + kRecentTimes, 2 * kClockRecent, kNaN);
  clock[kClockSize + kPrevious] = kNaN;
  return row;
}

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("malformed kernel program: ") + what);
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const InstructionSet& set : available()) names.push_back(set.name);
  return names;
}

Rows::Rows(Program program, bool robust, const std::string& instruction_set)
    : program_(std::move(program)), spec_{} {
  const Program& p = program_;
  spec_.family = p.family;
  spec_.states = p.states;
  spec_.series = int(p.obs_var.size());
  for (Block& block : program_.blocks) {
    block.step_growth = scalar::growth_over(block.decay_per_step + block.decay_per_second);
    if (block.shape == Shape::kRegression) spec_.regressors += block.size;
  }
  spec_.belief_size = (int(p.belief.size()) / kLine + 1) * kLine;
  spec_.robust = robust;
  spec_.learns_noise = p.learns_noise;
  spec_.restartable = p.restartable;
  spec_.noise_discount = p.noise_discount;
  spec_.vague_variance = p.vague_variance;
  spec_.warmup = p.warmup;
  spec_.design = p.design.data();
  spec_.obs_var = p.obs_var.data();
  spec_.jump = p.jump.data();
  spec_.transition = p.transition.data();
  spec_.state_factor = p.state_factor.data();
  spec_.blocks = p.blocks.data();
  spec_.block_count = int(p.blocks.size());
  spec_.candidates = p.candidates.data();
  spec_.candidate_count = int(p.candidates.size());
  check_shapes();
  initial_ = initial_row(spec_, p.belief);
  spec_.initial = initial_.data();
  run_wide_ = select_run(spec_, instruction_set);
  run_scalar_ = scalar::select_run(spec_);
  workspace_.resize(workspace_size(spec_));
}

// The kernel indexes without checks, so every size that it relies on is checked here.
void Rows::check_shapes() const {
  const Program& p = program_;
  const std::size_t n = p.states;
  require(p.states > 0 && spec_.series > 0, "no states or no series");
  require(spec_.series == 1 || !spec_.robust, "the guard takes one series");
  if (p.family == Family::kMixture) {
    std::size_t size = 0;
    for (const Candidate& candidate : p.candidates) {
      require(candidate.states == 1 || candidate.states == 2, "a candidate's states");
      size += 1 + kNoiseSize + factor_size(candidate.states);
    }
    require(p.candidates.size() <= kMostCandidates && p.belief.size() == size, "candidates");
    require(p.blocks.empty(), "blocks in a mixture");
    return;
  }
  require(p.belief.size() == std::size_t(kNoiseSize + factor_size(n) + spec_.regressors), "belief");
  require(p.design.size() == n * spec_.series && p.jump.size() == n, "design");
  if (p.family == Family::kMatrices) {
    require(p.transition.size() == n * n && p.state_factor.size() == factor_size(n) - n, "matrices");
    require(p.blocks.empty(), "blocks beside matrices");
    return;
  }
  int next = 0;
  for (const Block& block : p.blocks) {
    require(block.start == next && block.size > 0, "blocks must follow one another");
    require(block.shape != Shape::kTrend || block.size == 2, "a trend has two states");
    require(block.shape != Shape::kSeasonal || block.size % 2 == 0, "harmonics are pairs");
    next += block.size;
  }
  require(next == p.states, "blocks must cover the states");
}

std::size_t Rows::size() const {
  std::lock_guard lock(turn_);
  return rows_.size() / initial_.size();
}

void Rows::grow(std::size_t count) {
  std::lock_guard lock(turn_);
  make_rows(count);
}

void Rows::make_rows(std::size_t count) {
  const std::size_t needed = count * initial_.size();
  if (needed > rows_.capacity()) rows_.reserve(std::max(needed, rows_.capacity() * 3 / 2));
  while (rows_.size() < needed) rows_.insert(rows_.end(), initial_.begin(), initial_.end());
}

void Rows::admit(const Batch& batch) {
  const auto [lowest, highest] = std::minmax_element(batch.ids, batch.ids + batch.count);
  // A serial number given as an id would otherwise take all the memory there is.
  const auto most = std::int64_t(std::max<std::size_t>(1 << 24, batch.count));
  if (*lowest < 0 || *highest >= std::int64_t(rows_.size() / initial_.size()) + most) {
    throw std::invalid_argument("ids has " + std::to_string(*lowest < 0 ? *lowest : *highest) +
                                ". Number the streams 0, 1, 2, ...");
  }
  make_rows(*highest + 1);
}

void Rows::run(Batch batch) {
  if (batch.count == 0) return;
  std::lock_guard lock(turn_);
  // Sign bits instead of comparisons, so that the baseline build vectorises the scan.
  const std::uint64_t last = rows_.size() / initial_.size() - 1, first = batch.ids[0];
  std::uint64_t outside = 0, different = 0;
  for (std::size_t i = 0; i < batch.count; ++i) {
    const std::uint64_t id = batch.ids[i];
    outside |= id | (last - id);
    different |= id ^ first;
  }
  if (outside >> 63) admit(batch);

  // One stream's readings depend on each other, and gain nothing from lanes.
  const bool wide = different != 0;
  if (wide) workspace_.resize(workspace_size(spec_) * kWidestLanes);
  clocked_ |= batch.times && batch.values;
  batch.clocked = clocked_ || !batch.values;
  batch.rows = rows_.data();
  batch.workspace = workspace_.data();
  (wide ? run_wide_ : run_scalar_)(spec_, batch);
}

std::vector<double> Rows::copy(std::size_t first, std::size_t count) const {
  std::lock_guard lock(turn_);
  if (first + count > rows_.size() / initial_.size()) throw std::out_of_range("no such stream");
  const double* start = rows_.data() + first * initial_.size();
  std::vector<double> rows(start, start + count * initial_.size());
  // The sign of a zero is the one bit that a neighbouring lane can change.
  for (double& field : rows) field = std::isnan(field) ? kNaN : field + 0.0;
  return rows;
}

void Rows::assign(const double* rows, std::size_t count) {
  std::lock_guard lock(turn_);
  rows_.assign(rows, rows + count * initial_.size());
  clocked_ = false;
  for (std::size_t i = spec_.belief_size + kLastTime; i < rows_.size(); i += initial_.size()) {
    clocked_ |= !std::isnan(rows_[i]);
  }
}

}  // namespace streamkf
