// The general path's hooks into each step of the factor: exact zeros, and a link to the past.
//
// Exact zeros. A reading with no noise may repeat what is known, and its variance must then come
// out as zero, since rounding would pass for information. So while `careful`, a sum that is tiny
// beside its own terms is zero. That test doesn't depend on units.
//
// The link. Write the state as x + U z, where z has independent entries with variances D. Every
// step of the filter rotates z. Link rows are extra rows above U that stand for the last reading's
// z, and they undergo the same rotations. At the end of the step, link rows = B z + rest, where
// `rest` is independent of all that follows. The smoother walks back along these links. It inverts
// nothing and lets no variance cancel, so it stays accurate where one dies away or starts huge.
#pragma once

#include <algorithm>
#include <vector>

#include "kernel/math/factor.hpp"

namespace streamkf::scalar {

constexpr double kLogTwoPi = 1.8378770664093453;

// A view of one link: its rows as B z + rest.
class Link {
 public:
  // With twice as many rows as states, the first half stands for the step's state noise.
  static constexpr int size(int states, int rows) {
    return rows ? factor_size(rows) + rows * states : 0;
  }

  Link(double* data, int states, int rows) : data_(data), states_(states), rows_(rows) {}

  int states() const { return states_; }
  int rows() const { return rows_; }
  Factor<0> rest() const { return {data_, rows_}; }
  // All but the rest's mean, and so all that doesn't depend on the readings' values.
  double* spread() const { return data_ + rows_; }
  int spread_size() const { return size(states_, rows_) - rows_; }
  LinkRows dense() const { return {rows_, column(0), data_}; }
  double* column(int j) const { return data_ + factor_size(rows_) + j * rows_; }

  void reset() const {
    std::fill_n(data_, size(states_, rows_), 0.0);
    for (int j = 0; rows_ && j < states_; ++j) column(j)[rows_ - states_ + j] = 1;
  }

 private:
  double* data_;
  int states_, rows_;
};

class Start;
void move(const Start& start, const double* transition);

// Room for the dense steps. It lasts until the next call.
inline double* work_for(std::size_t rows, std::size_t columns) {
  static thread_local std::vector<double> work;
  if (work.size() < dense_work(rows, columns)) work.resize(dense_work(rows, columns));
  return work.data();
}

struct SmootherHooks {
  static constexpr double kCancelled = 0x1p-38;  // Of a sum's terms: 4e-12, or 16,384 roundings.
  static constexpr int kLeastDenseSize = 3;      // States. Fewer leave vectors little to do.

  bool careful = false;
  Link link{nullptr, 0, 0};
  double* moving = nullptr;      // (link rows): their part of the column or gain at work, or zero
  double* former = nullptr;      // (states, link rows): B before a transition
  const Start* start = nullptr;  // an open diffuse start, which moves with the state
  const Dense* dense = nullptr;
  bool link_is_new = false;  // as `reset` left it, with no shocks, and one transition is to come
  Ahead ahead{};             // the tape's next record

  // Whether the quick steps of dense.hpp will do. They make no exact zeros.
  bool is_dense(int size) const { return size >= kLeastDenseSize && dense && !careful; }

  double sum(double a, double b) const { return total(a + b, careful ? abs(a) + abs(b) : 0.0); }
  double total(double sum, double sizes) const {
    return careful && abs(sum) < kCancelled * sizes ? 0.0 : sum;
  }

  // The factor starts again as that of the state noise, and its old columns will be absorbed.
  void transit(const double* transition, double* noise) const {
    if (start) move(*start, transition);
    const int states = link.states(), link_rows = link.rows();
    if (!link_rows || (link_is_new && is_dense(states))) return;
    std::copy_n(link.column(0), states * link_rows, former);
    std::fill_n(link.column(0), states * link_rows, 0.0);
    for (int j = 0; link_rows > states && j < states; ++j) {
      for (int i = 0; i < j; ++i) link.column(j)[i] = Covariance<0>{noise, states}.u(i, j);
      link.column(j)[j] = 1;
    }
  }

  void absorb_image(int size, const double* transition, const int* spans, const double* source,
                    double* factor) const {
    dense->transit(size, transition, spans, source, factor, link.dense(),
                   link_is_new ? nullptr : former, ahead, work_for(2 * size, size));
  }

  Moments project(int size, const double* state, const double* h, double* f) const {
    Moments signal;
    dense->project_row(size, state, h, f, &signal.mean, &signal.variance);
    return signal;
  }

  double narrow(int size, double* factor, const double* f, double noise, double* gain) const {
    return dense->observe(size, factor, f, noise, gain, link.dense(), moving, work_for(size, size));
  }

  void take_column(int j) const {
    for (int i = 0; i < link.rows(); ++i) moving[i] = former[j * link.rows() + i];
  }

  void rotate(int j, double keep, double take, double pivot) const {
    double* __restrict column = link.column(j);
    for (int i = 0; i < link.rows(); ++i) {
      const double old = column[i];
      column[i] = keep * old + take * moving[i];
      moving[i] -= pivot * old;
    }
  }

  // What remains of an absorbed column no longer touches the state.
  void leave_column(double weight) const {
    if (!link.rows()) return;
    if (weight > 0) link.rest().covariance().absorb(weight, moving, link.rows() - 1);
    for (int i = 0; i < link.rows(); ++i) moving[i] = 0;
  }

  void inflate(int j, double variance, double added) const {
    if (!(added > kSmallestVariance)) return;
    const double keep = variance / (variance + added);
    rotate(j, keep, 0.0, 1.0);
    leave_column(added * keep);
  }

  // The state is about to be forgotten whole.
  void cut(const double* variances) const {
    for (int j = 0; j < link.states(); ++j) {
      rotate(j, 0.0, 0.0, 1.0);
      leave_column(variances[j]);
    }
  }

  void observe(int j, double shrink, double v) const {
    double* __restrict column = link.column(j);
    for (int i = 0; i < link.rows(); ++i) {
      const double old = column[i];
      column[i] = old - shrink * moving[i];
      moving[i] += v * old;
    }
  }

  void correct(double step) const {
    for (int i = 0; i < link.rows(); ++i) {
      link.rest().x(i) += moving[i] * step;
      moving[i] = 0;
    }
  }

  void scale(int j, double factor) const {
    for (int i = 0; i < link.rows(); ++i) link.column(j)[i] /= factor;
  }

  // Columns (j, j + 1) become (aa first + ab second, ba first + bb second).
  void mix(int j, double aa, double ab, double ba, double bb) const {
    for (int i = 0; i < link.rows(); ++i) {
      const double first = link.column(j)[i], second = link.column(j + 1)[i];
      link.column(j)[i] = aa * first + ab * second;
      link.column(j + 1)[i] = ba * first + bb * second;
    }
  }
};

// The general path's choice of hooks.
template <>
struct HooksFor<kGeneral> {
  using Type = SmootherHooks;
};

}  // namespace streamkf::scalar
