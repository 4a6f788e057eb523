// One call's state on the general path, which takes one reading at a time in one lane.
#pragma once

#include <cmath>
#include <optional>
#include <vector>

#include "kernel/linear/decorrelated.hpp"
#include "kernel/linear/diffuse.hpp"
#include "kernel/linear/linear.hpp"
#include "kernel/math/special.hpp"
#include "kernel/smoother/replay.hpp"
#include "kernel/smoother/tape.hpp"

namespace streamkf::scalar {

// Of `count` errors from Student's t, or from the normal for infinite `dof`, each with this
// variance. `squares` is the sum of their squares over it.
inline double log_density(double squares, double variance, double dof, double count = 1) {
  constexpr double kNormalDof = 1e9;  // Beyond it the lgammas lose more than the normal is off by.
  if (dof > kNormalDof) return -0.5 * (count * (kLogTwoPi + std::log(variance)) + squares);
  // A learnt noise's degrees of freedom soon stop changing.
  static thread_local double last_dof = 0, last_count = 0, constant = 0;
  if (dof != last_dof || count != last_count) {
    constant = special::log_gamma(0.5 * (dof + count)) - special::log_gamma(0.5 * dof);
    last_dof = dof;
    last_count = count;
  }
  const double spread = count * (kLogTwoPi + std::log(0.5 * dof * variance));
  return constant - 0.5 * (spread + (dof + count) * std::log1p(squares / dof));
}

// Of one error from a forecast with this scale, or 0 if either is not known.
inline double density_of(double error, double scale, double dof) {
  const double size = abs(error / scale);
  return size < kInfinity ? log_density(size * size, scale * scale, dof) : 0;
}

// What a diffuse start still owes the log-likelihood.
inline double closing_density(const Spec& spec, const Start& start, const Posterior& known) {
  const double variance = spec.initial[kFiltersStart + kNoiseVariance],
               dof = spec.initial[kFiltersStart + kNoiseDof];
  const double rest = start.unknowns().rows() - known.rank;
  return log_density(known.squares / variance, variance, dof, rest) -
         0.5 * (known.rank * kLogTwoPi + known.log_determinant);
}

struct Session : Spec {
  explicit Session(const Spec& spec, Depth depth) : Spec(spec), layout(spec, depth) {
    if (depth >= Depth::kLinks) spare.resize(2 * states * (states + 1));
    if (depth != Depth::kNone) open_record.resize(layout.open_width);
  }

  SmootherHooks hooks(int member) const {
    if (spare.empty()) return {noiseless, {nullptr, 0, 0}, nullptr, nullptr, nullptr, dense};
    return {noiseless, link(member), spare.data(), spare.data() + 2 * states, nullptr, dense};
  }

  Link link(int member) const {
    const TapeLayout::Member& at = layout.members[member];
    return {record + at.link, at.states, at.link_rows};
  }

  void record_cycle(double value, double rate) const {
    if (!record) return;
    record[layout.cycle] = value;
    record[layout.cycle + 1] = rate;
  }

  const TapeLayout layout;
  bool silent = false;  // no forecast or estimate is wanted
  double noise_ratio = 1;
  double* record = nullptr;
  Ahead next_record;
  Replay* replay = nullptr;
  bool may_replay = false;  // all of the reading at hand will be taken, with the model's own noise

  mutable double loglik = 0;  // of the reading at hand, for a model given as matrices or a law
  mutable bool was_diffuse = false;
  mutable std::vector<double> spare, values, signals, open_record;
  mutable Decorrelated decorrelated;
  mutable std::optional<Posterior> known;  // of the row at hand, if it has been worked out
};

// A linear filter that records its links.
class RecordingLinear : public Linear<kGeneral> {
 public:
  RecordingLinear(const Session& session, double* belief, bool young, Arena arena)
      : Linear(session, belief, young, arena), session_(session) {
    state_.hooks = session.hooks(0);
    obs_var_ *= session.noise_ratio;
  }

  void before_restart() { state_.hooks.cut(&state_.d(0)); }

 protected:
  void record_design(bool known = true) {
    for (int j = 0; session_.record && j < state_.size(); ++j) {
      session_.record[TapeLayout::kDesign + j] = known ? design_[j] : kNaN;
    }
  }

  const Session& session_;
};

}  // namespace streamkf::scalar
