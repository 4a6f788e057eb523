// The general path: any model, one reading at a time, with a tape for the smoother if asked.
// Where the fast path can run a model too, the two give the same bits.

// Its steps are long and of any size, so copying them into each caller gains nothing.
#define STREAMKF_INLINE inline
#define STREAMKF_LAMBDA

#include <algorithm>

#include "kernel/linear/exact.hpp"
#include "kernel/nongaussian/generalised.hpp"
#include "kernel/auto/hooks.hpp"
#include "kernel/auto/mixture.hpp"
#include "kernel/linear/regressions.hpp"
#include "kernel/step/step.hpp"

namespace streamkf::scalar {
namespace {

void reset_links(const Session& session, const Start& start) {
  for (std::size_t k = 0; k < session.layout.members.size(); ++k) session.link(int(k)).reset();
  if (start.open()) std::fill(session.open_record.begin(), session.open_record.end(), 0.0);
}

// An outlier counts, though the filter held it back: the forecast did miss it.
double forecast_density(const Frame& frame) {
  const double* out = frame.outputs;
  return density_of(frame.values[0] - out[kPredicted], out[kPredictedSd], out[kDof]);
}

bool is_whole(const double* values, int series) {
  return std::all_of(values, values + series, [](double y) { return abs(y) < kLargestValue; });
}

template <class Model>
void run(Session& session, const Batch& batch, std::size_t first, std::size_t stop) {
  constexpr bool kExact = std::is_same_v<Model, Exact>, kLaw = std::is_same_v<Model, Generalised>;
  using Stepper = std::conditional_t<kLaw, Generalised, Step<Model, Session>>;
  const int series = session.series, stride = row_size(session);
  const int stepped = session.habits_size ? habits_offset(session) : stride;
  Trace* const trace = batch.trace;
  session.silent = kExact && batch.output_count == 0 && !session.robust;
  Replay own_replay;
  session.replay = batch.replay ? batch.replay : &own_replay;
  const bool may_replay =
      session.invariant && !session.robust && batch.values && !(trace && trace->noise_ratios);

  // The fast path may be part of the way through its own workspace.
  static thread_local std::vector<double> workspace;
  workspace.resize(std::max(workspace.size(), workspace_size(session)));
  Arena arena{workspace.data()};
  double* const copy = arena.take(stride);
  Frame frame;
  frame.values = arena.take(series);
  frame.regressors = arena.take(session.regressors);
  frame.outputs = arena.take(series * kOutputCount);
  frame.statuses = arena.take(series);
  frame.arena = arena;
  for (double* out = frame.outputs; out < frame.outputs + series * kOutputCount;
       out += kOutputCount) {
    out[kCode] = out[kNature] = 0;
    out[kDaily] = kNaN;
  }
  // A forecast or a refused reading must leave the row as it was, and both involve the clock.
  const bool may_undo = batch.clocked || kLaw;

  for (std::size_t i = first; i < stop; ++i) {
    double* const row = batch.rows + batch.ids[batch.lone ? 0 : i] * stride;
    const Start start(row + start_offset(session), session.states, session.unknowns);
    frame.row = may_undo ? copy : row;
    if (may_undo) std::copy_n(row, stepped, copy);
    frame.time = batch.times ? batch.times[i] : kNaN;
    frame.arrived = batch.arrived && batch.arrived[i];
    if (batch.values) std::copy_n(batch.values + i * series, series, frame.values);
    std::copy_n(batch.regressors + i * session.regressors, session.regressors, frame.regressors);
    session.loglik = 0;
    session.may_replay = kExact && may_replay && is_whole(frame.values, series);
    if (trace && trace->noise_ratios) session.noise_ratio = trace->noise_ratios[i];
    if (trace && trace->tape) {
      session.record = trace->tape + i * session.layout.width;
      const double* const next = session.record + session.layout.width;
      session.next_record = {next, i + 1 < stop ? next + session.layout.width : next};
      reset_links(session, start);
    }
    const HabitHooks habits(session, batch, &row, i, 1);
    if (session.habits_size) habits.before(frame);

    const bool kept = Stepper(session, batch, frame).run();

    if (!kept || !batch.lone) session.known.reset();
    if (kept && may_undo) std::copy_n(copy, stepped, row);
    if (session.habits_size)
      habits.after(frame, session.record ? session.record + session.layout.shown : nullptr);
    for (int k = 0; batch.output_count && k < series; ++k) {
      for (int field = 0; field < batch.output_count; ++field) {
        const double output = frame.outputs[k * kOutputCount + field];
        batch.outputs[(field * batch.count + i) * series + k] = output;
      }
      batch.statuses[i * series + k] = std::uint8_t(frame.statuses[k]);
    }
    if (!trace) continue;
    const double loglik = !kept && !kLaw   ? 0.0
                          : kExact || kLaw ? session.loglik
                                           : forecast_density(frame);
    trace->loglik += loglik;
    trace->diffuse_steps += session.was_diffuse;
    if (trace->logliks) trace->logliks[i] = loglik;
    if (start.open() && i + 1 == batch.count) {
      trace->loglik += closing_density(session, start, start.unknowns().solve());
    }
    if (!session.record) continue;
    if (!kept) reset_links(session, start);
    session.layout.write(session, row, session.record);
    for (int r = 0; r < session.regressors; ++r) {
      if (abs(batch.regressors[i * session.regressors + r]) < kLargestRegressor) continue;
      std::fill_n(session.record + TapeLayout::kDesign, session.states, kNaN);
    }
    if (!start.open()) continue;
    std::copy_n(row + start_offset(session), start_size(session), session.open_record.begin());
    trace->add_open_record(trace->sink, session.open_record.data(), session.layout.open_width);
  }
}

}  // namespace

void add_to_trace(const Spec& spec, const Batch& batch, std::size_t reading, const double* row,
                  double error, double scale, double dof) {
  Trace& trace = *batch.trace;
  const bool unused = spec.family == Family::kMatrices && !(abs(error) < kLargestValue);
  const double loglik = unused ? 0.0 : density_of(error, scale, dof);
  trace.loglik += loglik;
  if (trace.logliks) trace.logliks[reading] = loglik;
  if (trace.tape) TapeLayout::write_plain(spec, row, trace.tape, reading);
}

void run_general(const Spec& spec, const Batch& batch, std::size_t first, std::size_t stop) {
  Session session(spec, batch.trace ? batch.trace->depth : Depth::kNone);
  switch (spec.family) {
    case Family::kComponents:
      return run<Discounted>(session, batch, first, stop);
    case Family::kMixture:
      return run<Mixture<Session, true>>(session, batch, first, stop);
    case Family::kWindow:
      return run<Window>(session, batch, first, stop);
    case Family::kGeneralised:
      return run<Generalised>(session, batch, first, stop);
    case Family::kMatrices:
    case Family::kSpline:
      return run<Exact>(session, batch, first, stop);
  }
}

}  // namespace streamkf::scalar
