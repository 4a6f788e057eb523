// The exact diffuse start, by de Jong's augmentation in square-root information form.
//
// The state is x + A u + U z, where u is wholly unknown. The filter runs as if u were zero and
// carries A along, and each reading is one more row of a least-squares problem in u. Once that
// problem is well conditioned, u is folded into the factor and the plain filter takes over.
//
// Spending the first readings on u, one each, would be exact only on paper: a few harmonics of a
// long cycle look alike at first, and that fit loses every digit for good.
#pragma once

#include <vector>

#include "kernel/smoother/hooks.hpp"

namespace streamkf::scalar {

// The posterior of u: a mean, independent directions of doubt, and directions still unknown.
struct Posterior {
  static constexpr double kSound = 1e-3;  // An independence at which a solution loses 3 digits.
  int size = 0, rank = 0, nulls = 0;
  std::vector<double> mean, roots, variances, null_space;
  double independence = 1;  // of the least independent column, from 0 to 1
  double log_determinant = 0, squares = 0;

  const double* root(int l) const { return roots.data() + l * size; }
  bool sound() const { return independence > kSound; }

  // Whether g'u depends on a direction that is unknown.
  bool hides(const double* g, int stride = 1) const;
  Moments project(const double* g) const;
};

// The least-squares problem, as a view of its numbers.
class Unknowns {
 public:
  Unknowns(double* data, int size) : data_(data), size_(size) {}

  double& rows() const { return *data_; }
  void reset() const;

  // g'u = error, with this variance. Returns what that adds to the log-likelihood for now.
  double add(const double* g, double error, double variance) const;
  Posterior solve() const;

 private:
  // Noiseless rows are solved at once, leaving u = offset + N v for free v.
  double* offset() const { return data_ + 1; }
  double* free_column(int j) const { return offset() + (1 + j) * size_; }
  // The rows' sums of squares, with the errors first.
  Covariance<0> information() const { return {free_column(size_), size_ + 1}; }
  // The same with every row of one length. Rank is judged here, where no precise row drowns others.
  Covariance<0> shape() const {
    return {free_column(size_) + (size_ + 1) * (size_ + 2) / 2, size_};
  }

  double constrain(const double* g, double error) const;
  std::vector<int> find_rank(Posterior& found) const;

  double* data_;
  int size_;
};

// The last section of a row: whether the start is still open, A by columns, and the Unknowns.
class Start {
 public:
  Start(double* data, int states, int size) : data_(data), states_(states), size_(size) {}

  int states() const { return states_; }
  int size() const { return size_; }
  bool open() const { return size_ && *data_ != 0; }
  void set_open(bool open) const { *data_ = open; }
  double* column(int j) const { return data_ + 1 + j * states_; }
  Unknowns unknowns() const { return {column(size_), size_}; }

  // g = A'h
  void project(const double* h, double* g) const;
  bool hides_state(const Posterior& posterior, int i) const {
    return posterior.hides(column(0) + i, states_);
  }
  bool hides_a_state(const Posterior& posterior) const;

  // Folds u into the state. If that has link rows, the last of them stand for u.
  void fold(const Posterior& posterior, const Factor<kGeneral>& state) const;

 private:
  double* data_;
  int states_, size_;
};

}  // namespace streamkf::scalar
