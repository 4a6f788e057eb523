#include "kernel/nongaussian/python_steps.hpp"

#include <cmath>
#include <vector>

#include "kernel/step/clock.hpp"
#include "kernel/smoother/hooks.hpp"

namespace streamkf::scalar {
namespace {

// A factor whose last variables come first in the order of conditioning. States are laid in
// backwards, which makes their root the usual Cholesky one.
struct Joint {
  std::vector<double> data, column;
  Factor<0> factor;

  explicit Joint(int size) : data(factor_size(size)), column(size), factor{data.data(), size} {}

  void add_column() {
    factor.covariance().absorb(1.0, column.data(), factor.size() - 1);
    std::fill(column.begin(), column.end(), 0.0);
  }

  double entry(int i, int j) const { return factor.covariance().entry(i, j); }

  // Of variable i, given those from `stop` on.
  double variance(int i, int stop) const {
    double sum = 0;
    for (int j = i; j < stop; ++j) sum += factor.d(j) * entry(i, j) * entry(i, j);
    return sum;
  }

  void write_root(int last, int states, double* root) const {
    for (int j = 0; j < states; ++j) {
      const double sd = sqrt(factor.d(last - j));
      for (int i = 0; i < states; ++i) *root++ = sd * entry(last - i, last - j);
    }
  }
};

}  // namespace

Elapsed elapse(double* fields, double time, bool arrived, double value, bool peek) {
  Clock clock(fields);
  const Timing timing =
      peek ? Timing{clock.peek(time), false, false} : clock.read(time, arrived, value);
  const Status status = timing.duplicate ? kDuplicate : timing.late ? kLate : kOk;
  return {status, timing.tick.seconds, timing.tick.steps, clock.step_seconds()};
}

void compress(int states, Terms first, Terms second, double* root) {
  Joint joint(states);
  for (const Terms& terms : {first, second}) {
    for (int r = 0; r < terms.count; ++r) {
      std::reverse_copy(terms.rows + r * states, terms.rows + (r + 1) * states,
                        joint.column.begin());
      joint.add_column();
    }
  }
  joint.write_root(states - 1, states, root);
}

// The variables are the signal, the state, and the readings that are present. The last column of U
// is then the gain of the last reading, and to drop that column is to condition on it.
double condition(int states, int series, double* mean, double* root, Terms signal, Terms noise,
                 const double* expected, const double* errors, double* outputs) {
  const int known = series + states;
  std::vector<int> present;
  for (int k = 0; k < series; ++k) {
    if (is_number(errors[k])) present.push_back(k);
  }
  const int size = known + int(present.size());
  Joint joint(size);
  const auto output = [&](int field, int k) -> double& { return outputs[field * series + k]; };
  for (int k = 0; k < series; ++k) output(kPredictedSd, k) = output(kNoise, k) = 0;
  for (int r = 0; r < signal.count + noise.count; ++r) {
    const bool is_noise = r >= signal.count;
    const double* row =
        is_noise ? noise.rows + (r - signal.count) * series : signal.rows + r * series;
    for (int k = 0; k < series; ++k) {
      output(kPredictedSd, k) += row[k] * row[k];
      if (is_noise) output(kNoise, k) += row[k] * row[k];
      if (!is_noise) joint.column[k] += row[k];
    }
    for (int i = 0; r < states && i < states; ++i) {
      joint.column[known - 1 - i] = root[r * states + i];
    }
    for (int j = known; j < size; ++j) joint.column[j] = row[present[j - known]];
    joint.add_column();
  }

  double loglik = 0;
  const Factor<0>& factor = joint.factor;
  for (int j = size - 1; j >= known; --j) {
    const double error = errors[present[j - known]] - factor.x(j), variance = factor.d(j);
    if (!(variance > kSmallestVariance)) continue;
    loglik -= 0.5 * (kLogTwoPi + std::log(variance) + error * error / variance);
    for (int i = 0; i < j; ++i) factor.x(i) += factor.u(i, j) * error;
  }
  for (int i = 0; i < states; ++i) mean[i] += factor.x(known - 1 - i);
  joint.write_root(known - 1, states, root);
  for (int k = 0; k < series; ++k) {
    const double sd = sqrt(output(kPredictedSd, k));
    output(kPredictedSd, k) = sd;
    output(kMean, k) = expected[k] + factor.x(k);
    output(kSd, k) = sqrt(joint.variance(k, known));
    output(kPredicted, k) = expected[k];
    output(kLower, k) = expected[k] - kGaussianQuantile * sd;
    output(kUpper, k) = expected[k] + kGaussianQuantile * sd;
    output(kNoise, k) = sqrt(output(kNoise, k));
    output(kDof, k) = kInfinity;
    output(kScore, k) = errors[k] / sd;
    output(kPull, k) = factor.x(k) / sd;
    if (!(abs(expected[k]) + sd < kInfinity)) loglik = kNaN;
  }
  for (int i = 0; i < states; ++i) {
    if (!(abs(mean[i]) + root[i * states + i] < kInfinity)) loglik = kNaN;
  }
  return loglik;
}

}  // namespace streamkf::scalar
