// The pieces that dense.cpp cuts a matrix into. Here a vector's lanes run down a column.
//
// A strip is a few vectors of one column, which stay in registers while other columns pass.
// A panel is one vector of each column, so it holds a few whole rows.
#pragma once

#include "kernel/math/dense.hpp"
#include "kernel/math/transpose.hpp"

namespace streamkf::STREAMKF_ISA {

constexpr int kStripVectors = 4;  // Enough sums that none waits for its own last addition.
constexpr double kLaneNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7};

constexpr int padded(int rows) { return (rows + kLanes - 1) / kLanes * kLanes; }
constexpr int least(int a, int b) { return a < b ? a : b; }

// The first `count` lanes, which may be none or more than there are. The others read as zero.
STREAMKF_INLINE Real load_first(const double* from, int count) {
  if (count >= kLanes) return load_lanes(from);
#if STREAMKF_LANES == 8
  return _mm512_maskz_loadu_pd(__mmask8((1 << count) - 1), from);
#elif STREAMKF_LANES == 4
  static constexpr std::int64_t kMasks[] = {-1, -1, -1, 0, 0, 0, 0};
  return _mm256_maskload_pd(from, __m256i(load_lanes(kMasks + 3 - count)));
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
  if (count > 1) _mm_storeu_pd(to, _mm256_castpd256_pd128(x));
  if (count == 1) to[0] = x[0];
  if (count == 3) to[2] = x[2];
#else
  if (count > 0) *to = lane(x, 0);
#endif
}

template <class T>
STREAMKF_INLINE T* upper_column(T* factor, int size, int j) {
  return factor + size + unsigned(j * (j - 1)) / 2;
}

// Asks for the next of `parts` parts of the memory.
STREAMKF_INLINE void prefetch_part(Ahead& ahead, int parts) {
  const double* const stop = ahead.next + unsigned(ahead.stop - ahead.next) / parts;
  for (; ahead.next < stop; ahead.next += kLine) __builtin_prefetch(ahead.next);
  if (ahead.next > ahead.stop) ahead.next = ahead.stop;
}

// Takes whole vectors from the start of `work`.
STREAMKF_INLINE Real* take_vectors(double*& work, int count) {
  Real* const taken =
      reinterpret_cast<Real*>((reinterpret_cast<std::uintptr_t>(work) + 63) & ~63ULL);
  work = reinterpret_cast<double*>(taken + count);
  return taken;
}

STREAMKF_INLINE const Real* as_lanes(const double* at) { return reinterpret_cast<const Real*>(at); }

// A matrix whose columns start on whole vectors.
struct Matrix {
  Matrix(double*& work, int rows, int columns)
      : stride(padded(rows)),
        data(reinterpret_cast<double*>(take_vectors(work, stride / kLanes * columns))) {}

  double* column(std::ptrdiff_t j) const { return data + j * stride; }
  Real& lanes(int i, int j) const { return *reinterpret_cast<Real*>(column(j) + i); }

  std::ptrdiff_t stride;
  double* data;
};

// Packs U from the columns of a matrix. What one column spills into the next is written over.
STREAMKF_INLINE void pack_upper(const double* from, std::ptrdiff_t stride, int size,
                                double* factor) {
  double *to = factor + size, *const end = upper_column(factor, size, size);
  for (int j = 0; j < size; to += j++, from += stride) {
    for (int i = 0; i < j; i += kLanes)
      store_first(load_lanes(from + i), to + i, int(end - to) - i);
  }
}

// ---- Strips ----

// Some rows of a column. Only the last vector may reach past the column's `rows`.
template <int Vectors>
struct Strip {
  static constexpr int kVectors = Vectors, kLastRow = (Vectors - 1) * kLanes;
  Real at[Vectors];

  STREAMKF_INLINE void load(const double* from, int rows) {
    for (int v = 0; v + 1 < Vectors; ++v) at[v] = load_lanes(from + v * kLanes);
    at[Vectors - 1] = load_first(from + kLastRow, rows - kLastRow);
  }

  // Adds `count` columns that lie `stride` apart and start on whole vectors. Column c is taken
  // `times[c * step]` times. They come in pairs, so that half as many wait for the sum.
  STREAMKF_INLINE void add(const double* column, std::ptrdiff_t stride, int count,
                           const double* times, std::ptrdiff_t step) {
    if (count & 1) {
      for (int v = 0; v < Vectors; ++v) at[v] += as_lanes(column)[v] * *times;
      column += stride, times += step;
    }
    const double* const stop = column + (count & ~1) * stride;
    for (; column != stop; column += 2 * stride, times += 2 * step) {
      const Real *one = as_lanes(column), *other = as_lanes(column + stride);
      for (int v = 0; v < Vectors; ++v) at[v] += one[v] * times[0] + other[v] * times[step];
    }
  }

  // Where the column has room for whole vectors.
  STREAMKF_INLINE void store(double* to) const { store(to, Vectors * kLanes); }

  STREAMKF_INLINE void store(double* to, int rows) const {
    for (int v = 0; v + 1 < Vectors; ++v) store_lanes(at[v], to + v * kLanes);
    store_first(at[Vectors - 1], to + kLastRow, rows - kLastRow);
  }
};

// Calls `visit` with a strip of zeros that holds so many rows, or as many as a strip can.
template <class Visit>
STREAMKF_INLINE void with_strip(int rows, Visit visit) {
  if (rows <= kLanes) return visit(Strip<1>{});
  if (rows <= 2 * kLanes) return visit(Strip<2>{});
  if (rows <= 3 * kLanes) return visit(Strip<3>{});
  visit(Strip<kStripVectors>{});
}

// Calls `visit` with the first row of each strip from row `i` on, and a strip of zeros.
template <class Visit>
STREAMKF_INLINE void in_strips(int i, int rows, Visit visit) {
  for (; i < rows; i += kStripVectors * kLanes) {
    with_strip(rows - i, [&](auto strip) STREAMKF_LAMBDA { visit(i, strip); });
  }
}

// ---- Panels ----

// Columns `first` up to `stop` of a matrix that is stored by rows. Lanes past its `rows` repeat
// one.
STREAMKF_INLINE void gather_panel(const double* by_rows, int rows, int columns, int first, int stop,
                                  Real* panel) {
  const double* from[kLanes];
  for (int i = 0; i < kLanes; ++i) from[i] = by_rows + least(i, rows - 1) * columns;
  for (int k = first; k < stop; ++k) {
#define STREAMKF_ENTRY(i) from[i][k]
    panel[k] = Real{STREAMKF_EACH_LANE(STREAMKF_ENTRY)};
#undef STREAMKF_ENTRY
  }
}

// The rows of U from `i` on, in the columns from `i` on.
STREAMKF_INLINE void upper_panel(const double* factor, int size, int i, Real* panel) {
  const double* from = upper_column(factor, size, i) + i;
  int j = i;
#pragma GCC unroll 8
  for (int above = 0; above < kLanes; ++above, from += j++) {
    if (j == size) return;
    panel[j] = where(load_lanes(kLaneNumbers) == double(above), 1.0, load_first(from, above));
  }
  for (; j < size; from += j++) panel[j] = load_lanes(from);
}

// Gives `take` each column of panel times U, from `first` on. The panel counts as zero before
// that column, and must be zero from `stop` on. An Entry is a vector, or a double for one row.
template <class Entry, class Take>
STREAMKF_INLINE void times_upper(const Entry* panel, int first, int stop, const double* factor,
                                 int size, Take take) {
  constexpr int kTogether = kStripVectors;
  const double* u = upper_column(factor, size, first);
  int j = first;
  for (; unsigned(size - j) % kTogether; u += j++) {
    Entry sum = panel[j];
    for (int k = first; k < j; ++k) sum += panel[k] * u[k];
    take(j, sum);
  }
  for (; j < size; j += kTogether) {
    const double* columns[kTogether];
    Entry sums[kTogether];
    for (int c = 0; c < kTogether; u += j + c++) columns[c] = u, sums[c] = panel[j + c];
    for (std::ptrdiff_t k = first, end = least(j, stop); k < end; ++k) {
      for (int c = 0; c < kTogether; ++c) sums[c] += panel[k] * columns[c][k];
    }
    for (int c = 1; j < stop && c < kTogether; ++c) {
      for (int k = 0; k < c; ++k) sums[c] += panel[j + k] * columns[c][j + k];
    }
#pragma GCC unroll 4
    for (int c = 0; c < kTogether; ++c) take(j + c, sums[c]);
  }
}

}  // namespace streamkf::STREAMKF_ISA
