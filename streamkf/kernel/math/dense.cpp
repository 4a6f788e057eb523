// Compiled once for each instruction set.
#include "kernel/math/dense.hpp"

#include <type_traits>

#include "kernel/math/factor.hpp"

namespace streamkf::STREAMKF_ISA {
namespace {

constexpr double kLaneNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7};

constexpr int padded(int rows) { return (rows + kLanes - 1) / kLanes * kLanes; }

// The first `count` lanes, which may be more than there are. The others read as zero.
STREAMKF_INLINE Real load_first(const double* from, int count) {
  if (count >= kLanes) return load_lanes(from);
#if STREAMKF_LANES == 8
  return _mm512_maskz_loadu_pd(__mmask8((1 << count) - 1), from);
#elif STREAMKF_LANES == 4
  return _mm256_maskload_pd(from, __m256i(Real{0, 1, 2, 3} < double(count)));
#else
  return Real{count > 0 ? *from : 0.0};
#endif
}

STREAMKF_INLINE void store_first(Real x, double* to, int count) {
  if (count >= kLanes) return store_lanes(x, to);
#if STREAMKF_LANES == 8
  _mm512_mask_storeu_pd(to, __mmask8((1 << count) - 1), x);
#elif STREAMKF_LANES == 4
  // A masked store is slow on AMD's processors.
  to[0] = x[0];
  to[count > 1] = count > 1 ? x[1] : x[0];
  to[count - 1] = count > 2 ? x[2] : count > 1 ? x[1] : x[0];
#else
  *to = lane(x, 0);
#endif
}

template <class T>
T* upper_column(T* factor, int size, int j) {
  return factor + size + j * (j - 1) / 2;
}

// Rows go up to four vectors at a time, whose sums then don't wait for one another.
template <class Visit>
STREAMKF_INLINE void in_strips(int i, int rows, Visit visit) {
  for (; rows - i > 3 * kLanes; i += 4 * kLanes) visit(i, std::integral_constant<int, 4>{});
  if (rows - i > 2 * kLanes) return visit(i, std::integral_constant<int, 3>{});
  if (rows - i > kLanes) return visit(i, std::integral_constant<int, 2>{});
  if (rows > i) visit(i, std::integral_constant<int, 1>{});
}

// A matrix whose columns start on whole vectors, with zeros below their last row.
struct Matrix {
  double* data;
  int stride;

  Matrix(double*& work, int rows, int columns) : stride(padded(rows)) {
    data = reinterpret_cast<double*>((reinterpret_cast<std::uintptr_t>(work) + 63) & ~63ULL);
    work = data + stride * columns;
  }
  double* column(int j) const { return data + j * stride; }

  void set_transposed(const double* by_rows, int rows, int columns) const {
    for (int j = 0; j < columns; ++j) store_lanes(Real{}, column(j) + stride - kLanes);
    for (int i = 0; i < rows; ++i) {
      for (int j = 0; j < columns; ++j) column(j)[i] = by_rows[i * columns + j];
    }
  }

  void set_upper(const double* factor, int size) const {
    for (int j = 0; j < size; ++j) {
      for (int i = 0; i < stride; i += kLanes) {
        const Real above = i < j ? load_first(upper_column(factor, size, j) + i, j - i) : Real{};
        store_lanes(where(load_lanes(kLaneNumbers) == double(j - i), 1.0, above), column(j) + i);
      }
    }
  }

  void set_columns(const double* by_columns, int rows, int columns) const {
    for (int j = 0; j < columns; ++j) {
      for (int i = 0; i < rows; i += kLanes) {
        store_lanes(load_first(by_columns + j * rows + i, rows - i), column(j) + i);
      }
    }
  }

  // This times U, in place. If `triangular`, this is zero below its diagonal.
  void times_upper(const double* factor, int size, bool triangular = false) const {
    for (int j = size - 1; j > 0; --j) {
      const double* u = upper_column(factor, size, j);
      in_strips(0, triangular ? j : stride, [&](int i, auto vectors) STREAMKF_LAMBDA {
        Real sums[vectors];
        for (int v = 0; v < vectors; ++v) sums[v] = load_lanes(column(j) + i + v * kLanes);
        for (int k = triangular ? i : 0; k < j; ++k) {
          for (int v = 0; v < vectors; ++v)
            sums[v] += load_lanes(column(k) + i + v * kLanes) * u[k];
        }
        for (int v = 0; v < vectors; ++v) store_lanes(sums[v], column(j) + i + v * kLanes);
      });
    }
  }
};

// One Givens rotation of Covariance::absorb, and the column that it takes in.
struct Rotation {
  double keep, take, pivot;
  std::ptrdiff_t column;
};

// Turns `rows` entries of one column of the factor against those of each column that is absorbed.
// What that leaves in those columns past `rows` means nothing.
STREAMKF_INLINE void rotate(double* own, int rows, const Matrix& others, const Rotation* first,
                            const Rotation* stop) {
  in_strips(0, rows, [&](int i, auto vectors) STREAMKF_LAMBDA {
    Real u[vectors];
    for (int v = 0; v < vectors; ++v)
      u[v] = load_first(own + i + v * kLanes, rows - i - v * kLanes);
    for (const Rotation* r = first; r != stop; ++r) {
      const auto [keep, take, pivot, column] = *r;
      double* at = others.data + column * others.stride + i;
      for (int v = 0; v < vectors; ++v) {
        const Real a = load_lanes(at + v * kLanes);
        store_lanes(a - pivot * u[v], at + v * kLanes);
        u[v] = keep * u[v] + take * a;
      }
    }
    for (int v = 0; v < vectors; ++v)
      store_first(u[v], own + i + v * kLanes, rows - i - v * kLanes);
  });
}

// Covariance::absorb for many columns, a row of pivots at a time. Their divisions then don't wait
// for one another. The columns and weights are used up, and leave what the link rows still hold.
void absorb(int size, double* factor, const Matrix& columns, double* weights, int count,
            int link_rows, double* gain, const Matrix& linked, double* work) {
  Rotation* const rotations = reinterpret_cast<Rotation*>(work);
  for (int j = size - 1; j >= 0; --j) {
    Rotation* next = rotations;
    double d = factor[j];
    for (int c = 0; c < count; ++c) {
      const double pivot = columns.column(c)[j];
      if (pivot == 0 || !(weights[c] > 0)) continue;
      const double scaled = weights[c] * pivot, added = scaled * pivot;
      const double total = d + added, inverse = 1.0 / total;
      const bool adds = added > kSmallestVariance;
      *next = {adds ? d * inverse : 1.0, adds ? scaled * inverse : 0.0, pivot, c};
      weights[c] *= next->keep;
      ++next;
      d = total;
    }
    factor[j] = d;
    rotate(upper_column(factor, size, j), j, columns, rotations, next);
    rotate(gain + j * link_rows, link_rows, linked, rotations, next);
  }
}

double* weights_of(const double* source, int size, double*& work) {
  for (int j = 0; j < size; ++j) work[j] = source[j];
  work += size;
  return work - size;
}

void transit(int size, const double* transition, const double* source, double* factor,
             int link_rows, const double* former, double* gain, double* rest, double* work) {
  const Matrix image(work, size, size), linked(work, link_rows, size);
  double* weights = weights_of(source, size, work);
  image.set_transposed(transition, size, size);
  image.times_upper(source, size);
  linked.set_columns(former, link_rows, size);
  absorb(size, factor, image, weights, size, link_rows, gain, linked, work);
  absorb(link_rows, rest, linked, weights, size, 0, nullptr, linked, work);
}

void carry(int size, const double* source, int link_rows, const double* gain, double* rest,
           double* work) {
  const Matrix image(work, link_rows, size);
  double* weights = weights_of(source, size, work);
  image.set_columns(gain, link_rows, size);
  image.times_upper(source, size);
  absorb(link_rows, rest, image, weights, size, 0, nullptr, image, work);
}

void multiply(int size, const double* outer, const double* inner, double* factor, double* work) {
  const Matrix product(work, size, size);
  product.set_upper(outer, size);
  product.times_upper(inner, size, true);
  for (int j = 1; j < size; ++j) {
    for (int i = 0; i < j; i += kLanes) {
      store_first(load_lanes(product.column(j) + i), upper_column(factor, size, j) + i, j - i);
    }
  }
}

void expand(int size, const double* factor, double scale, int rows, double* cov, double* work) {
  const Matrix upper(work, size, size);
  upper.set_upper(factor, size);
  for (int i = 0; i < rows; ++i) {
    for (int j = i; j < size; ++j) work[j] = scale * factor[j] * upper.column(j)[i];
    in_strips(0, i + 1, [&](int k, auto vectors) STREAMKF_LAMBDA {
      Real sums[vectors] = {};
      for (int j = i; j < size; ++j) {
        const double* column = upper.column(j) + k;
        for (int v = 0; v < vectors; ++v) sums[v] += work[j] * load_lanes(column + v * kLanes);
      }
      for (int v = 0; v < vectors; ++v, k += kLanes)
        store_first(sums[v], cov + i * rows + k, i + 1 - k);
    });
  }
  for (int i = 0; i < rows; ++i) {
    for (int k = i + 1; k < rows; ++k) cov[i * rows + k] = cov[k * rows + i];
  }
}

void project(int size, const double* state, int series, const double* design, double* means,
             double* variances, double* work) {
  const Matrix image(work, series, size);
  image.set_transposed(design, series, size);
  for (int i = 0; i < series; i += kLanes) {
    Real mean{};
    for (int j = 0; j < size; ++j) mean += load_lanes(image.column(j) + i) * state[j];
    store_first(mean, means + i, series - i);
  }
  image.times_upper(state + size, size);
  for (int i = 0; i < series; i += kLanes) {
    Real variance{};
    for (int j = 0; j < size; ++j) {
      const Real f = load_lanes(image.column(j) + i);
      variance += state[size + j] * f * f;
    }
    store_first(variance, variances + i, series - i);
  }
}

}  // namespace

extern const Dense kDense{transit, carry, multiply, expand, project};

}  // namespace streamkf::STREAMKF_ISA
