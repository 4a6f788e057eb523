// The smoother: it walks a tape backwards along the links that hooks.hpp describes, in square-root
// form. It knows nothing of the model, so every model that leaves a tape is smoothed alike.
#include <algorithm>

#include "kernel/smoother/walker.hpp"

namespace streamkf::scalar {
namespace {

using Vector = std::vector<double>;

// The first `rows` rows and columns of the covariance, times `scale`.
void expand(const Dense& dense, Factor<0> state, double scale, int rows, double* cov) {
  dense.expand(state.size(), &state.d(0), scale, rows, cov, work_for(state.size(), state.size()));
}

// Marks the states of reading t that depend on what is unknown of a diffuse start.
void hide(const Chain& chain, std::size_t t, const Posterior& known, double* mean, double* cov) {
  const int n = chain.states();
  for (int i = 0; known.nulls && chain.open(t) && i < n; ++i) {
    if (!chain.start(t).hides_state(known, i)) continue;
    if (mean) mean[i] = kNaN;
    for (int k = 0; cov && k < n; ++k) cov[i * n + k] = cov[k * n + i] = i == k ? kInfinity : kNaN;
  }
}

// The walkers of all a model's members, and the blend of their results.
class BackwardSmoother {
 public:
  BackwardSmoother(const Spec& spec, const Tape& tape, const SmoothedMoments& out)
      : spec_(spec), layout_(spec, tape.depth), out_(out), spare_(2 * spec.states) {
    for (std::size_t k = 0; k < layout_.members.size(); ++k) {
      walkers_.emplace_back(spec, Chain(spec, tape, layout_, k));
    }
    states_.resize(walkers_.size());
  }

  // Walks back from `last` to `first`, and reports the readings up to `reported`.
  void walk(std::size_t first, std::size_t reported, std::size_t last) {
    if (chain().open(first)) known_ = chain().posterior(last);
    // With no prior and no reading, the numbers in the state mean nothing.
    blank_ = spec_.vague_variance < kInfinity && record(last)[TapeLayout::kTaken] < 1;
    for (Walker& walker : walkers_) walker.start(last, known_, first < last);
    for (std::size_t t = last;; --t) {
      if (t <= reported) report(t, t < last);
      if (t == first) return;
      if (out_.cov && !walkers_[0].state_repeats) prefetch_cov(t - 1);
      step_back(t);
      if (out_.shock_mean) report_shock(t);
    }
  }

 private:
  const Chain& chain() const { return walkers_[0].chain; }
  const double* record(std::size_t t) const { return chain().record(t); }

  // A mixture is a chain that changes to each member with the chance kLentWeight, and its weights
  // are smoothed as such a chain's. A stream's first readings can't yet tell members apart, so
  // they are read as the later ones are.
  void step_back(std::size_t t) {
    const double* before = record(t - 1);
    const bool may_change = walkers_.size() > 1 && before[TapeLayout::kTaken] >= spec_.warmup;
    const auto prior = [&](std::size_t k) { return before[layout_.members[k].weight]; };
    double changing = 0;
    for (std::size_t k = 0; may_change && k < walkers_.size(); ++k) {
      changing += kLentWeight * walkers_[k].weight / (prior(k) + kLentWeight);
    }
    for (std::size_t k = 0; k < walkers_.size(); ++k) {
      Walker& walker = walkers_[k];
      double trust = 1;
      if (may_change) {
        const double staying = walker.weight / (prior(k) + kLentWeight);
        trust = staying / (staying + changing);
        walker.weight = prior(k) * (staying + changing);
      }
      double* lag_cov =
          out_.lag_cov ? out_.lag_cov + (t - 1) * spec_.states * spec_.states : nullptr;
      walker.step_back(t, trust, spec_.noise_discount, lag_cov);
    }
  }

  void prefetch_cov(std::size_t t) const {
    const int size = spec_.states * spec_.states;
    for (int i = 0; i < size; i += kLine) __builtin_prefetch(out_.cov + t * size + i);
  }

  void report(std::size_t t, bool smoothed) {
    const int n = spec_.states;
    double *mean = spare_.data(), *column = mean + n, noise = 0;
    std::fill_n(mean, n, blank_ ? kNaN : 0.0);
    each([&](Walker& walker, Factor<0>& state) {
      state = walker.state(t, smoothed);
      if (walkers_.size() > 1) state = as_level_and_slope(&walker - walkers_.data(), state, t);
      for (int j = 0; j < state.size(); ++j) mean[j] += walker.weight * state.x(j);
      noise += walker.weight * walker.noise;
    });
    if (out_.mean) std::copy_n(mean, n, out_.mean + t * n);
    if (out_.noise) out_.noise[t] = noise;
    if (walkers_[0].state_repeats && noise == last_noise_) {
      report_again(t, mean);
    } else {
      if (out_.cov) report_cov(out_.cov + t * n * n, mean);
      if (out_.signal) report_signals(t, mean, column);
    }
    last_reported_ = t;
    last_noise_ = noise;
    if (spec_.habits_size) keep_habits(t);
    hide(chain(), t, known_, out_.mean ? out_.mean + t * n : nullptr,
         out_.cov ? out_.cov + t * n * n : nullptr);
  }

  // Only the means differ from the last report's.
  void report_again(std::size_t t, const double* mean) {
    const int n = spec_.states, series = spec_.series;
    if (out_.cov) std::copy_n(out_.cov + last_reported_ * n * n, n * n, out_.cov + t * n * n);
    if (!out_.signal) return;
    double *means = out_.signal + t * series, *variances = out_.signal_variance;
    std::copy_n(variances + last_reported_ * series, series, variances + t * series);
    std::fill_n(means, series, 0.0);
    spec_.dense->add_product(series, n, spec_.design_by_columns, mean, means);
  }

  // Floors, ceilings and switches hold for a smoothed estimate too.
  void keep_habits(std::size_t t) {
    const double* shown = record(t) + layout_.shown;
    for (double* level : {out_.mean ? out_.mean + t * spec_.states : nullptr,
                          out_.signal ? out_.signal + t : nullptr}) {
      if (level) *level = *level < shown[0] ? shown[0] : *level > shown[1] ? shown[1] : *level;
    }
  }

  Factor<0> as_level_and_slope(std::size_t k, Factor<0> own, std::size_t t) {
    const Candidate& candidate = spec_.candidates[k];
    const Factor<0> common{common_[k], 2};
    std::fill_n(common.data, factor_size(2), 0.0);
    if (own.size() == 2 && !candidate.fading) {
      std::copy_n(own.data, factor_size(2), common.data);
    } else {
      common.x(0) = own.x(0);
      common.d(0) = own.d(0) + (own.size() == 2 ? own.d(1) * own.u(0, 1) * own.u(0, 1) : 0.0);
    }
    for (int i = 0; candidate.daily && i < 2; ++i) common.x(i) += record(t)[layout_.cycle + i];
    return common;
  }

  void report_cov(double* cov, const double* mean) {
    const int n = spec_.states;
    if (walkers_.size() == 1) return expand(*spec_.dense, states_[0], walkers_[0].noise, n, cov);
    std::fill_n(cov, n * n, 0.0);
    each([&](Walker& walker, Factor<0>& state) {
      double own[4];
      const double apart[] = {state.x(0) - mean[0], state.x(1) - mean[1]};
      expand(*spec_.dense, state, walker.noise, 2, own);
      for (int i = 0; i < 4; ++i) cov[i] += walker.weight * (own[i] + apart[i / 2] * apart[i % 2]);
    });
  }

  void report_signals(std::size_t t, const double* mean, double* column) {
    const int n = spec_.states, series = spec_.series;
    double *means = out_.signal + t * series, *variances = out_.signal_variance + t * series;
    const double* design = series > 1 ? spec_.design.at(t) : record(t) + TapeLayout::kDesign;
    if (series == 1) {
      report_signal(t, design, mean, column);
    } else {
      spec_.dense->project(n, states_[0].data, series, design, means, variances,
                           work_for(series, n));
      for (int k = 0; k < series; ++k) variances[k] *= walkers_[0].noise;
    }
    for (int k = 0; chain().open(t) && k < series; ++k) {
      chain().start(t).project(design + k * n, column);
      if (known_.hides(column)) means[k] = variances[k] = kNaN;
    }
  }

  // Members are blended as the filter blends them.
  void report_signal(std::size_t index, const double* design, const double* mean, double* column) {
    double signal = 0, scale = 0, spread = 0;
    for (int j = 0; j < spec_.states; ++j) signal += design[j] * mean[j];
    each([&](Walker& walker, Factor<0>& state) {
      Moments own;
      spec_.dense->project_row(state.size(), state.data, design, column, &own.mean, &own.variance);
      scale += walker.weight * sqrt(walker.noise * own.variance);
      spread += walker.weight * (own.mean - signal) * (own.mean - signal);
    });
    out_.signal[index] = signal;
    out_.signal_variance[index] = scale * scale + spread;
  }

  void report_shock(std::size_t t) {
    const int n = spec_.states;
    Walker& walker = walkers_[0];
    double* cov = out_.shock_cov + (t - 1) * n * n;
    std::copy_n(walker.joint(t).data, n, out_.shock_mean + (t - 1) * n);
    expand(*spec_.dense, walker.joint(t), walker.noise, n, cov);
  }

  template <class Visit>
  void each(Visit visit) {
    for (std::size_t k = 0; k < walkers_.size(); ++k) {
      if (walkers_[k].weight > 0) visit(walkers_[k], states_[k]);
    }
  }

  const Spec& spec_;
  const TapeLayout layout_;
  const SmoothedMoments& out_;
  std::vector<Walker> walkers_;
  std::vector<Factor<0>> states_;
  Vector spare_;
  double common_[kMostCandidates][factor_size(2)];
  Posterior known_;
  bool blank_ = false;
  std::size_t last_reported_ = 0;
  double last_noise_ = 0;
};

}  // namespace

void smooth_backward(const Spec& spec, const Tape& tape, std::size_t lag,
                     const SmoothedMoments& out) {
  if (tape.count == 0) return;
  BackwardSmoother smoother(spec, tape, out);
  const std::size_t last = tape.count - 1, tail = last - std::min(lag, last);
  for (std::size_t t = 0; t < tail; ++t) smoother.walk(t, t, t + lag);
  smoother.walk(tail, last, last);
}

// Carries the state forward as a function of each later reading's coordinates.
void fix_point(const Spec& spec, const Tape& tape, std::size_t first, double* means, double* covs) {
  const TapeLayout layout(spec, tape.depth);
  Chain chain(spec, tape, layout, 0);
  const int n = spec.states;
  Vector z(factor_size(n + spec.unknowns)), state(factor_size(n));
  Map carried, next;
  Posterior known;
  chain.loading(first, carried);
  for (std::size_t t = first; t < tape.count; ++t, means += n, covs += n * n) {
    if (t > first) {
      next.compose(*spec.dense, carried.link(), chain.link(t));
      std::swap(carried, next);
    }
    if (chain.open(t)) known = chain.posterior(t);
    const Factor<0> own{z.data(), chain.size(t)};
    chain.own(t, known, own);
    carry(*spec.dense, carried.link(), own, state.data());
    std::copy_n(state.data(), n, means);
    expand(*spec.dense, {state.data(), n}, chain.noise(t), n, covs);
    hide(chain, first, known, means, covs);
  }
}

// Backward sampling: the last coordinates are drawn, and each earlier set given the one after it.
void draw_errors(const Spec& spec, const Tape& tape, std::size_t draws, const double* normals,
                 double* paths) {
  const TapeLayout layout(spec, tape.depth);
  Chain chain(spec, tape, layout, 0);
  const int n = spec.states, most = n + spec.unknowns;
  const std::size_t last = tape.count - 1, each = tape.count * n + spec.unknowns;
  Vector z(draws * most), fresh(most), earlier(most);
  Map end, loading;
  chain.own(last, chain.posterior(last), end.make(0, chain.size(last)).rest());
  for (std::size_t t = last + 1, used = 0; t-- > 0;) {
    const Link link = t == last ? end.link() : chain.link(t + 1), state = chain.loading(t, loading);
    const int random = t < last && chain.open(t + 1) ? n : link.rows();  // u is drawn once
    for (std::size_t draw = 0; draw < draws; ++draw) {
      double *own = &z[draw * most], *path = paths + (draw * tape.count + t) * n;
      const double* normal = normals + draw * each + used;
      for (int j = 0; j < random; ++j) fresh[j] = sqrt(link.rest().d(j)) * normal[j];
      std::fill(earlier.begin(), earlier.end(), 0.0);
      add_product(link.rest(), fresh.data(), random - 1, earlier.data());
      add_product(link, own, link.states() - 1, earlier.data());
      std::copy(earlier.begin(), earlier.end(), own);
      std::fill_n(path, n, 0.0);
      add_product(state, own, state.states() - 1, path);
    }
    used += random;
  }
}

}  // namespace streamkf::scalar
