#include "kernel/linear/diffuse.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace streamkf::scalar {
namespace {

using Vector = std::vector<double>;

// A column that the others explain to within this share of its length is not known.
constexpr double kDependent = 1e-11;
// The relative rounding of a null vector's entry, and with a margin that of a product with it.
// Both are for each unknown, and grow as the independence falls, up to kMostRounding.
constexpr double kEntryRounding = 1e-14, kProductRounding = 1e-12, kMostRounding = 1e-6;
// Smaller entries of a row, and of A, count as zero, before their squares underflow.
constexpr double kLeastRow = 0x1p-400, kLeastLoading = 0x1p-500;

// A sum of products, and the sum of their sizes.
std::pair<double, double> sized_dot(const double* a, const double* b, int size, int stride) {
  double sum = 0, sizes = 0;
  for (int i = 0; i < size; ++i) {
    sum += a[i * stride] * b[i];
    sizes += abs(a[i * stride] * b[i]);
  }
  return {sum, sizes};
}

// A sum of products that is zero if they cancel.
double careful_dot(const double* a, const double* b, int size, int stride = 1) {
  const auto [sum, sizes] = sized_dot(a, b, size, stride);
  return SmootherHooks{true}.total(sum, sizes);
}

double dot(const double* a, const double* b, int n) { return std::inner_product(a, a + n, b, 0.0); }

// Column j of U, in full.
void unpack(Covariance<0> factor, int j, double* column) {
  for (int i = 0; i < factor.size(); ++i) column[i] = factor.entry(i, j);
}

}  // namespace

bool Posterior::hides(const double* g, int stride) const {
  const double tolerance = std::min(kProductRounding * size / independence, kMostRounding);
  for (int l = 0; l < nulls; ++l) {
    const auto [sum, sizes] = sized_dot(g, &null_space[l * size], size, stride);
    if (abs(sum) > tolerance * sizes) return true;
  }
  return false;
}

Moments Posterior::project(const double* g) const {
  Moments moments{dot(g, mean.data(), size), 0};
  for (int l = 0; l < rank; ++l) {
    const double part = careful_dot(g, root(l), size);
    moments.variance += variances[l] * part * part;
  }
  return moments;
}

void Unknowns::reset() const {
  std::fill_n(data_, unknowns_size(size_), 0.0);
  for (int j = 0; j < size_; ++j) free_column(j)[j] = 1;
}

double Unknowns::add(const double* g, double error, double variance) const {
  if (!(variance > kSmallestVariance)) return constrain(g, error);
  ++rows();
  static thread_local Vector row;
  row.resize(size_ + 1);
  row[0] = error;
  std::copy_n(g, size_, row.begin() + 1);
  information().absorb(1 / variance, row.data(), size_);
  double largest = 0;
  for (int j = 0; j < size_; ++j) largest = std::max(largest, abs(g[j]));
  if (largest > kLeastRow) {
    for (int j = 0; j < size_; ++j) row[j] = g[j] / largest;
    shape().absorb(1.0, row.data(), size_ - 1);
  }
  return -0.5 * std::log(variance);
}

// Eliminates the entry of v that the row shows best. A row that follows from earlier ones adds
// nothing.
double Unknowns::constrain(const double* g, double error) const {
  Vector seen(size_);
  int pivot = 0;
  for (int j = 0; j < size_; ++j) {
    seen[j] = careful_dot(g, free_column(j), size_);
    if (abs(seen[j]) > abs(seen[pivot])) pivot = j;
  }
  if (seen[pivot] == 0) return 0;
  double* fixed = free_column(pivot);
  const double value = (error - dot(g, offset(), size_)) / seen[pivot];
  for (int i = 0; i < size_; ++i) {
    offset()[i] += fixed[i] * value;
    for (int j = 0; j < size_; ++j) {
      double& entry = free_column(j)[i];
      if (j != pivot) entry = SmootherHooks{true}.sum(entry, -fixed[i] * (seen[j] / seen[pivot]));
    }
    fixed[i] = 0;
  }
  return -0.5 * kLogTwoPi - std::log(abs(seen[pivot]));
}

// Gram-Schmidt on the scaled columns, taking the most independent first. Returns the entries of v
// that are known, and fills in the null space.
std::vector<int> Unknowns::find_rank(Posterior& found) const {
  const int n = size_;
  Vector rows(n * n), lengths(n), columns(n * n), scales(n), shares(n * n);
  for (int r = 0; r < n; ++r) {
    unpack(shape(), r, &rows[r * n]);
    for (int i = 0; i <= r; ++i) rows[r * n + i] *= sqrt(shape().d(r));
    for (int i = 0; i <= r; ++i) lengths[i] += rows[r * n + i] * rows[r * n + i];
  }
  std::vector<int> waiting, known;
  for (int j = 0; j < n; ++j) {
    const double* direction = free_column(j);
    if (direction[j] == 0) continue;
    waiting.push_back(j);
    for (int i = 0; i < n; ++i) scales[j] += sqrt(lengths[i]) * abs(direction[i]);
    if (scales[j] == 0) scales[j] = 1;
    for (int i = 0; i < n; ++i) {
      const double entry = direction[i] / scales[j];
      for (int r = i; entry != 0 && r < n; ++r) columns[j * n + r] += rows[r * n + i] * entry;
    }
  }
  while (!waiting.empty()) {
    for (const int j : waiting) lengths[j] = dot(&columns[j * n], &columns[j * n], n);
    const auto shorter = [&](int a, int b) { return lengths[a] < lengths[b]; };
    const auto best = std::max_element(waiting.begin(), waiting.end(), shorter);
    const int pivot = *best;
    if (!(sqrt(lengths[pivot]) > kDependent)) break;
    found.independence = sqrt(lengths[pivot]);
    known.push_back(pivot);
    waiting.erase(best);
    for (const int j : waiting) {
      const double share = dot(&columns[pivot * n], &columns[j * n], n) / lengths[pivot];
      for (int r = 0; r < n; ++r) columns[j * n + r] -= share * columns[pivot * n + r];
      shares[j * n + pivot] = share;
    }
  }

  found.nulls = int(waiting.size());
  found.null_space.assign(found.nulls * n, 0.0);
  for (int l = 0; l < found.nulls; ++l) {
    Vector v(n);
    for (int i = 0; i < n; ++i) v[i] = -shares[waiting[l] * n + i];
    for (auto j = known.rbegin(); j != known.rend(); ++j) {
      for (int i = 0; i < n; ++i) v[i] -= shares[*j * n + i] * v[*j];
    }
    const double rounding = std::min(kEntryRounding * n / found.independence, kMostRounding);
    for (const int j : known)
      v[j] = abs(v[j]) > rounding ? v[j] * scales[waiting[l]] / scales[j] : 0;
    v[waiting[l]] = 1;
    for (int i = 0; i < n; ++i) {
      found.null_space[l * n + i] = careful_dot(free_column(0) + i, v.data(), n, n);
    }
  }
  std::sort(known.begin(), known.end());
  return known;
}

Posterior Unknowns::solve() const {
  const int n = size_;
  Posterior found;
  found.size = n;
  const std::vector<int> known = find_rank(found);
  const int rank = int(known.size());
  found.rank = rank;

  // The same problem in the known entries of v alone.
  Vector numbers((rank + 1) * (rank + 2) / 2), row(n + 1), reduced(n + 1);
  const Covariance<0> problem{numbers.data(), rank + 1};
  for (int j = 0; j <= n; ++j) {
    if (information().d(j) == 0) continue;
    unpack(information(), j, row.data());
    reduced[0] = row[0] - dot(&row[1], offset(), j);
    for (int l = 0; l < rank; ++l) reduced[l + 1] = dot(&row[1], free_column(known[l]), j);
    problem.absorb(information().d(j), reduced.data(), rank);
  }
  found.squares = problem.d(0);

  // Forward substitution gives the mean, and the columns of the inverse of U'.
  const auto substitute = [&](int first, double* u) {
    for (int j = first; j < rank; ++j) {
      for (int i = first; i < j; ++i) row[j] -= problem.u(i + 1, j + 1) * row[i];
      for (int i = 0; i < n; ++i) u[i] += free_column(known[j])[i] * row[j];
    }
  };
  found.mean.assign(offset(), offset() + n);
  for (int j = 0; j < rank; ++j) row[j] = problem.u(0, j + 1);
  substitute(0, found.mean.data());
  found.roots.assign(rank * n, 0.0);
  for (int l = 0; l < rank; ++l) {
    for (int j = l; j < rank; ++j) row[j] = j == l;
    substitute(l, &found.roots[l * n]);
    found.variances.push_back(1 / std::max(problem.d(l + 1), kSmallestVariance));
    found.log_determinant -= std::log(found.variances.back());
  }

  // Where the transition wipes out a direction before it is seen, the determinant is that of the
  // rest of the space.
  Vector gram(found.nulls * (found.nulls + 1) / 2);
  const Covariance<0> nulls{gram.data(), found.nulls};
  for (int i = 0; found.nulls && i < n; ++i) {
    for (int l = 0; l < found.nulls; ++l) row[l] = found.null_space[l * n + i];
    nulls.absorb(1.0, row.data(), found.nulls - 1);
  }
  for (int l = 0; l < found.nulls; ++l) found.log_determinant += std::log(nulls.d(l));
  return found;
}

void Start::project(const double* h, double* g) const {
  for (int j = 0; j < size_; ++j) g[j] = careful_dot(h, column(j), states_);
}

void move(const Start& start, const double* transition) {
  const int n = start.states();
  Vector moved(n);
  for (int j = 0; j < start.size(); ++j) {
    double* column = start.column(j);
    for (int i = 0; i < n; ++i) moved[i] = careful_dot(transition + i * n, column, n);
    for (int i = 0; i < n; ++i) column[i] = abs(moved[i]) > kLeastLoading ? moved[i] : 0.0;
  }
}

bool Start::hides_a_state(const Posterior& posterior) const {
  for (int i = 0; i < states_; ++i) {
    if (hides_state(posterior, i)) return true;
  }
  return false;
}

void Start::fold(const Posterior& posterior, const Factor<kGeneral>& state) const {
  const SmootherHooks& hooks = state.hooks;
  const int first_link_row = hooks.link.rows() - size_;
  Vector image(states_);
  for (int j = 0; j < size_; ++j) {
    for (int i = 0; i < states_; ++i) state.x(i) += column(j)[i] * posterior.mean[j];
    if (first_link_row > 0) hooks.link.rest().x(first_link_row + j) = posterior.mean[j];
  }
  for (int l = 0; l < posterior.rank; ++l) {
    for (int i = 0; i < states_; ++i) {
      image[i] = careful_dot(column(0) + i, posterior.root(l), size_, states_);
    }
    if (first_link_row > 0) std::copy_n(posterior.root(l), size_, hooks.moving + first_link_row);
    state.covariance().absorb(posterior.variances[l], image.data(), states_ - 1);
  }
}

void open_start(const Spec& spec, const double* units, double* data) {
  const Start start(data, spec.states, spec.unknowns);
  start.set_open(true);
  for (int i = 0, j = 0; i < spec.states; ++i) {
    if (units[i] != 0) start.column(j++)[i] = units[i];
  }
  start.unknowns().reset();
}

}  // namespace streamkf::scalar
