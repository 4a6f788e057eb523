// The layout of a tape: a record for each reading, with enough to give any moment of any state.
//
// A record is the count of readings taken, the design of a lone series, and then for each member
// (a model that is no mixture has one) its weight, noise, factor and link. While a diffuse start is
// open there is a second record: that section of the row, and then the link rows' part of A.
#pragma once

#include <algorithm>
#include <vector>

#include "kernel/step/spec.hpp"

namespace streamkf {

struct TapeLayout {
  // One member's sizes and places.
  struct Member {
    int states, link_rows;
    std::size_t weight, noise, factor, link;  // offsets in a record
  };
  static constexpr std::size_t kTaken = 0, kDesign = 1;

  TapeLayout(const Spec& spec, Depth depth) : width(kDesign + spec.states) {
    if (depth == Depth::kNone) return;  // A lone reading then allocates nothing.
    const bool mixture = spec.family == Family::kMixture;
    for (int k = 0; k < (mixture ? spec.candidate_count : 1); ++k) {
      const int states = mixture ? spec.candidates[k].states : spec.states;
      const int link_rows = depth == Depth::kShocks  ? 2 * states
                            : depth == Depth::kLinks ? states
                                                     : 0;
      const std::size_t factor = width + kMemberState, link = factor + factor_size(states);
      members.push_back({states, link_rows, width, width + kMemberNoise, factor, link});
      width = link + (link_rows ? factor_size(link_rows) + link_rows * states : 0);
    }
    cycle = width;
    shown = cycle + 2;
    if (mixture) width = shown + 2;
    open_width = start_size(spec) + members[0].link_rows * spec.unknowns;
  }

  // All of a record but its links, and the design of a model that is no mixture.
  void write(const Spec& spec, const double* row, double* record) const {
    const bool mixture = spec.family == Family::kMixture;
    record[kTaken] = *row++;
    for (int j = 0; mixture && j < spec.states; ++j) record[kDesign + j] = j == 0;
    for (const Member& member : members) {
      record[member.weight] = mixture ? *row++ : 1.0;
      const int size = kNoiseSize + factor_size(member.states);
      std::copy_n(row, size, record + member.noise);
      row += size;
    }
  }

  // A whole record at Depth::kStates, of a model that is no mixture and has a fixed design.
  static void write_plain(const Spec& spec, const double* row, double* tape, std::size_t reading) {
    const int n = spec.states, size = kNoiseSize + factor_size(n);
    double* record = tape + reading * (kDesign + n + 1 + size);
    record[kTaken] = row[streamkf::kTaken];
    std::copy_n(spec.design.data, n, record + kDesign);
    record[kDesign + n] = 1;
    std::copy_n(row + kFiltersStart, size, record + kDesign + n + 1);
  }

  std::vector<Member> members;
  std::size_t width, open_width = 0;
  std::size_t cycle = 0;  // where a mixture has its daily cycle's value and rate
  std::size_t shown = 0;  // and the lowest and the highest that its habits let the estimate be
};

// A view of the records of a whole-series run.
struct Tape {
  Depth depth;
  const double *records, *open_records;
  std::size_t count, open_count;
};

// The smoother's output arrays. Each pointer may be null. What depends on a state that is still
// diffuse is NaN, but for its variance, which is infinite.
struct SmoothedMoments {
  double* mean;             // (count, states)
  double* cov;              // (count, states, states)
  double* signal;           // (count, series)
  double* signal_variance;  // (count, series)
  double* noise;            // (count): the variance that the covariances have been multiplied by
  // These are of the step from each reading to the next, and their last entry is left alone.
  double* shock_mean;  // (count, states): the state noise
  double* shock_cov;   // (count, states, states)
  double* lag_cov;     // (count, states, states): of the next state with this one
};

namespace scalar {

// The moments at each reading, given the `lag` readings after it, or as many as the tape has.
void smooth_backward(const Spec&, const Tape&, std::size_t lag, const SmoothedMoments&);

// The mean and covariance of the state at reading `first`, given the readings up to each later one.
void fix_point(const Spec&, const Tape&, std::size_t first, double* means, double* covs);

// Paths of the smoother's error (draws, count, states), in units of the noise, from standard
// normals (draws, count * states + unknowns).
void draw_errors(const Spec&, const Tape&, std::size_t draws, const double* normals, double* paths);

}  // namespace scalar
}  // namespace streamkf
