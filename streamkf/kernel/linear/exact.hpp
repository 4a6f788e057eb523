// A model given as matrices, in full: a diffuse start, noiseless readings, correlated noise,
// matrices that change with time, and the likelihood. After Koopman and Durbin, each vector is
// taken an element at a time.
#pragma once

#include <stdexcept>
#include <string>

#include "kernel/smoother/session.hpp"

namespace streamkf::scalar {

class Exact : public RecordingLinear {
  // In steps. Most models of up to 5 states fall into a cycle that is no longer.
  static constexpr std::size_t kLongestRound = 64;

 public:
  Exact(const Session& session, double* belief, bool young, Arena arena)
      : RecordingLinear(session, belief, young, arena),
        start_(belief - kFiltersStart + start_offset(session), session.states, session.unknowns),
        seen_(arena_.take(session.unknowns)),
        gain_(arena_.take(session.states)),
        replay_(*session.replay) {}

  bool settled() const { return !start_.open(); }

  void take_regressors(const double* x) { regressors_ = x; }

  void choose_series(int series) {
    series_ = series;
    if (spec_.series > 1) {
      obs_var_ = spec_.obs_var.at(step())[series];
      return;
    }
    Linear::choose_series(series, step());
    obs_var_ *= session_.noise_ratio;
    for (int r = 0; r < spec_.regressors; ++r) design_[spec_.inputs[r]] = regressors_[r];
  }

  void advance(const Tick& tick) {
    session_.was_diffuse = false;
    if (start_.open()) close_if_sound();
    if (start_.open()) state_.hooks.start = &start_;
    const bool one_step = tick.steps > 0 && tick.steps < 1.5;
    state_.hooks.link_is_new = one_step && state_.hooks.link.rows() == state_.size();
    state_.hooks.ahead = session_.next_record;
    begin_step(session_.may_replay && one_step && !start_.open());
    if (replay_.is_on()) {
      matrices(0).move_mean(arena_);
    } else if (spec_.family == Family::kSpline) {
      bend(tick.span());
    } else if (spec_.length) {
      walk(tick.steps > 0 ? max(nearest(tick.steps), 1.0) : 0.0);
    } else {
      if (!start_.open()) watch_factor();
      matrices(0).advance(tick, arena_);
    }
    session_.was_diffuse = start_.open() && start_.hides_a_state(known());
    choose_series(0);
    record_design();
  }

  Prediction predict(double floor) { return Linear::predict(floor, foreseen_ = chosen_signal()); }

  Signal signal(double floor) {
    Signal signal = Linear::signal(floor, chosen_signal());
    if (spec_.family == Family::kSpline) {
      for (int j = 0; j < state_.size(); ++j) design_[j] = j == 2 * series_ + 1;
      signal.rate = signal_of(design_).mean;
    }
    return signal;
  }

  void observe(double value, bool take, bool learn) {
    if (spec_.series == 1) {
      // Only the guard can have changed the state since its prediction.
      const bool foreseen = !session_.silent && !spec_.robust && !start_.open();
      if (take) observe_scalar(design_, value, obs_var_, learn, foreseen);
    } else {
      session_.values.resize(2 * spec_.series + spec_.collapsed);
      session_.values[series_] = take ? value : kNaN;
      if (series_ + 1 < spec_.series) return;
      observe_vector(session_.values.data());
    }
    end_step();
    if (!start_.open() || !spec_.learns_noise) return;
    const double variance = spec_.initial[kFiltersStart + kNoiseVariance],
                 dof = spec_.initial[kFiltersStart + kNoiseDof];
    noise_.dof() = dof + start_.unknowns().rows() - known().rank;
    noise_.variance() = (dof * variance + known().squares) / noise_.dof();
  }

 private:
  std::size_t step() const { return spec_.length ? std::size_t(*extras()) : 0; }

  const Posterior& known() {
    if (!session_.known) session_.known = start_.unknowns().solve();
    return *session_.known;
  }

  void close_if_sound() {
    if (!known().sound() || start_.hides_a_state(known())) return;
    session_.loglik += closing_density(spec_, start_, known());
    start_.fold(known(), {state_.data, state_.size(), SmootherHooks{spec_.noiseless}});
    start_.set_open(false);
  }

  // A step that is `plain` depends on nothing but the factor and the wait that it starts from.
  void begin_step(bool plain) {
    if (!plain || settling_wait() != 0) return replay_.pause();
    const int kind = 2 * state_.hooks.link.rows() + session_.silent;
    const std::size_t longest = spec_.settles ? 1 : kLongestRound;
    replay_.begin(&state_.d(0), covariance_size(state_.size()), kind, longest);
  }

  void end_step() {
    settle();
    const Link& link = state_.hooks.link;
    if (link.rows()) replay_.pass(link.spread(), link.spread_size());
    replay_.pass(&state_.d(0), covariance_size(state_.size()));
    replay_.pass(&settling_wait());
  }

  Moments project(const double* design) {
    Moments signal{};
    if (replay_.is_on()) {
      for (int j = 0; j < state_.size(); ++j) signal.mean += design[j] * state_.x(j);
    } else {
      signal = state_.project(design, projected_);
    }
    replay_.pass(&signal.variance);
    return signal;
  }

  void update(double error, double obs_var) {
    double inverse = replay_.is_on() ? 0 : state_.narrow(projected_, obs_var, true, gain_);
    replay_.pass(&inverse);
    replay_.pass(gain_, state_.size());
    if (state_.hooks.link.rows()) replay_.pass(state_.hooks.moving, state_.hooks.link.rows());
    state_.correct(gain_, inverse, error);
  }

  Moments signal_of(const double* design) {
    const Moments given = project(design);
    if (!start_.open()) return given;
    start_.project(design, seen_);
    if (known().hides(seen_)) return {kNaN, kNaN};
    const Moments added = known().project(seen_);
    return {given.mean + added.mean, given.variance + added.variance};
  }

  // The series are asked for in order, so all of a vector's are worked out with the first.
  Moments chosen_signal() {
    const int n = state_.size(), series = spec_.series;
    if (series == 1) return signal_of(design_);
    const double* design = spec_.design.at(step());
    if (start_.open() || spec_.noiseless) return signal_of(design + series_ * n);
    if (series_ == 0) project_all(design);
    return {session_.signals[series_], session_.signals[series + series_]};
  }

  void project_all(const double* design) {
    const int n = state_.size(), series = spec_.series;
    session_.signals.resize(2 * series);
    double *means = session_.signals.data(), *variances = means + series;
    if (replay_.is_on()) {
      std::fill_n(means, series, 0.0);
      spec_.dense->add_product(series, n, spec_.design_by_columns, state_.data, means);
    } else {
      spec_.dense->project(n, state_.data, series, design, means, variances, work_for(series, n));
    }
    replay_.pass(variances, series);
  }

  // The reading moves A as it would move the mean, if its error were -A'h.
  void observe_open(const double* design, double error, double variance) {
    start_.project(design, seen_);
    session_.loglik += start_.unknowns().add(seen_, error, variance);
    session_.known.reset();
    if (!(variance > kSmallestVariance)) return;
    const int n = state_.size();
    const Link& link = state_.hooks.link;
    Arena arena = arena_;
    double *gain = arena.take(n), *link_gain = arena.take(link.rows());
    for (int j = 0; j < n; ++j) gain[j] = projected_[j] / variance;
    for (int i = 0; i < link.rows(); ++i) {
      link_gain[i] = 0;
      for (int j = 0; j < n; ++j) link_gain[i] += link.column(j)[i] * state_.d(j) * gain[j];
    }
    state_.spread(gain);
    for (int j = 0; j < start_.size(); ++j) {
      double* column = start_.column(j);
      for (int i = 0; i < n; ++i)
        column[i] = SmootherHooks{true}.sum(column[i], -gain[i] * seen_[j]);
      for (int i = 0; i < link.rows(); ++i) {
        session_.open_record[start_size(spec_) + j * link.rows() + i] -= link_gain[i] * seen_[j];
      }
    }
  }

  Matrices<kGeneral> matrices(std::size_t step) const {
    return {spec_.transition.at(step), spec_.state_factor.at(step), state_, spec_.spans};
  }

  void walk(double steps) {
    if (*extras() + steps >= spec_.length) {
      throw std::invalid_argument(
          "The model's matrices end after " + std::to_string(spec_.length) +
          " steps. Give matrices for every step that is filtered or forecast.");
    }
    for (; steps > 0; --steps, ++*extras()) matrices(step()).advance(Tick::of_steps(1, 1), arena_);
  }

  // Each series is an integrated random walk in continuous time. Over a span s its noise is
  // q [s^3/3, s^2/2; s^2/2, s]: the column (s/2, 1) with weight q s, and q s^3/12 on the level.
  void bend(double span) {
    if (!(span > 0)) return;
    double* column = projected_;
    for (int level = 0; level < state_.size(); level += 2) {
      const double gained = spec_.state_factor.data[level + 1] * span;
      state_.shear(level, level + 1, span);
      for (int j = 0; start_.open() && j < start_.size(); ++j) {
        start_.column(j)[level] += span * start_.column(j)[level + 1];
      }
      for (int last = level + 1; last >= level; --last) {
        for (int i = 0; i < last; ++i) column[i] = i == level ? 0.5 * span : 0.0;
        column[last] = 1;
        state_.covariance().absorb(last > level ? gained : gained * span * span / 12, column, last);
      }
    }
  }

  // An element with no variance at all is already known, and adds nothing.
  void observe_scalar(const double* design, double value, double obs_var, bool learn,
                      bool foreseen = false) {
    const Moments signal = foreseen ? foreseen_ : project(design);
    const double error = value - signal.mean, variance = signal.variance + obs_var;
    if (start_.open()) observe_open(design, error, variance);
    if (!(variance > kSmallestVariance)) return;
    update(error, obs_var);
    if (start_.open()) return;
    session_.loglik += density_of(error, sqrt(noise_.variance() * variance), noise_.dof());
    if (spec_.learns_noise) noise_.learn(error * error / variance, spec_.noise_discount, learn);
  }

  void observe_vector(double* y) {
    const int series = spec_.series;
    const double *design = spec_.design.at(step()), *variances = spec_.obs_var.at(step());
    if (spec_.obs_factor.data) {
      decorrelate(spec_, step(), y, session_.decorrelated);
      design = session_.decorrelated.design.data();
      double* in_order = y + series;
      for (int k = 0; k < series; ++k) in_order[k] = session_.decorrelated.factor[series - 1 - k];
      variances = in_order;
    }
    bool whole = spec_.collapsed && !start_.open();
    const auto is_present = [&](int k) { return session_.may_replay || is_number(y[k]); };
    for (int k = 0; whole && k < series; ++k) whole = is_present(k);
    if (whole) return observe_collapsed(y, variances);
    for (int k = 0; k < series; ++k) {
      if (is_present(k)) observe_scalar(design + k * state_.size(), y[k], variances[k], true);
    }
  }

  // Jungbacker and Koopman's collapse. Of the whitened vector, only the part in the span of the
  // design says anything of the state. The rest is noise, and counts in the likelihood alone.
  void observe_collapsed(double* y, const double* variances) {
    const int series = spec_.series;
    double* parts = y + 2 * series;
    for (int k = 0; k < series; ++k) y[k] /= sqrt(variances[k]);
    for (int i = 0; i < spec_.collapsed; ++i) {
      const double* basis = spec_.collapse_basis + i * series;
      parts[i] = 0;
      for (int k = 0; k < series; ++k) parts[i] += basis[k] * y[k];
      for (int k = 0; k < series; ++k) y[k] -= parts[i] * basis[k];
      observe_scalar(spec_.collapse_design + i * state_.size(), parts[i], 1.0, true);
    }
    double squares = 0;
    for (int k = 0; k < series; ++k) squares += y[k] * y[k];
    session_.loglik += spec_.collapse_constant - 0.5 * squares;
  }

  const Start start_;
  double* const seen_;  // A'h
  double* const gain_;
  Replay& replay_;
  const double* regressors_ = nullptr;
};

}  // namespace streamkf::scalar
