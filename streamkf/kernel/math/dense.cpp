// Compiled once for each instruction set.
#include "kernel/math/dense.hpp"

#include "kernel/math/absorbed.hpp"
#include "kernel/math/squares.hpp"

namespace streamkf::STREAMKF_ISA {
namespace {

constexpr int kLeastSquaredSize = 5;  // Rows. Fewer are rotated as quickly.

// T U, a panel at a time. It passes over the columns before those that `spans` gives.
STREAMKF_INLINE void write_image(int size, const double* transition, const int* spans,
                                 const double* source, Matrix image, Real* panel) {
  for (int i = 0; i < size; i += kLanes) {
    const int first = spans ? spans[i] : 0;
    int stop = spans ? first : size;
    for (int row = i; spans && row < least(i + kLanes, size); ++row) {
      if (spans[size + row] > stop) stop = spans[size + row];
    }
    gather_panel(transition + i * size, size - i, size, first, stop, panel);
    for (int k = stop; k < size; ++k) panel[k] = Real{};
    times_upper(panel, first, stop, source, size, [&](int j, Real column) STREAMKF_LAMBDA {
      store_lanes(column, image.column(j) + i);
    });
  }
}

// A new link's rows start as the identity. Column c is only ever turned against earlier ones, so
// they stay unit upper triangular, and what is left of them is already the factor of the rest.
void transit(int size, const double* transition, const int* spans, const double* source,
             double* factor, const LinkRows& link, const double* former, Ahead ahead,
             double* work) {
  const int top = padded(size), rows = link.count;  // The link rows lie below the state's.
  const bool is_new = rows && !former;
  const Matrix columns(work, top + rows, size);
  const Absorbed image(columns, size, source, work);
  for (int i = 0; i < rows; i += kLanes) {
    for (int c = 0; c < size; ++c) {
      columns.lanes(top + i, c) = is_new ? Real{} : load_first(former + c * rows + i, rows - i);
    }
  }
  for (int c = 0; is_new && c < size; ++c) columns.column(c)[top + c] = 1;
  write_image(size, transition, spans, source, columns, take_vectors(work, size));
  for (int j = size - 1; j >= 0; --j) {
    const int first = spans ? spans[j] : 0;
    double *const own = upper_column(factor, size, j), *const gain = link.gain + j * rows;
    prefetch_part(ahead, j + 1);
    const RowOfRotations row = image.take_pivots(j, first, factor[j]);
    if (is_new) {
      gain[j] = 0;  // The one of the identity, which has moved to the columns.
      row.turn_with_triangle(own, j, gain, least(first, j) / kLanes * kLanes, columns, top, size);
    } else {
      row.turn(own, 0, j, 0);
      row.turn(gain, 0, rows, top);
    }
  }
  if (!rows) return;
  double* const rest = link.rest + rows;
  if (former) return image.take_all(top, rest, rows);
  pack_upper(columns.data + top, columns.stride, size, rest);
  for (int c = 0; c < size; ++c) {
    rest[c] = image.weights[c];
    if (rest[c] > kSmallestVariance) continue;
    __builtin_memset(upper_column(rest, size, c), 0, c * sizeof(double));
  }
}

// Bierman's step on one entry of U, or on a vector of them.
template <class Entry>
STREAMKF_INLINE Entry shrunk(Entry old, Entry& gain, double shrink, double v) {
  const Entry entry = old - shrink * gain;
  gain += v * old;
  return entry;
}

double observe(int size, double* factor, const double* f, double noise, double* gain,
               const LinkRows& link, double* link_gain, double* work) {
  double *const shrinks = work, *const v = work + size;
  double variance = noise, inverse = noise > kSmallestVariance ? 1 / noise : 0.0;
  for (int j = 0; j < size; ++j) {
    const double before = variance, scaled = factor[j] * f[j], added = scaled * f[j];
    v[j] = scaled;
    shrinks[j] = f[j] * inverse;
    variance += added;
    inverse = variance > kSmallestVariance ? 1.0 / variance : 0.0;
    if (added > 0) factor[j] = factor[j] * inverse * before;
  }
  // A vector of rows at a time: their triangle at the diagonal, and then the whole columns.
  for (int i = 0; i < size; i += kLanes) {
    double *u = upper_column(factor, size, i) + i, gains[kLanes] = {};
    int j = i;
#pragma GCC unroll 8
    for (int above = 0; above < kLanes; ++above) {
      if (j == size) break;
      const double shrink = shrinks[j];
      gains[above] = v[j];
      for (int k = 0; k < above; ++k) u[k] = shrunk(u[k], gains[k], shrink, gains[above]);
      u += j++;
    }
#define STREAMKF_ENTRY(i) gains[i]
    Real own{STREAMKF_EACH_LANE(STREAMKF_ENTRY)};
#undef STREAMKF_ENTRY
    for (; j < size; u += j++) store_lanes(shrunk(load_lanes(u), own, shrinks[j], v[j]), u);
    store_first(own, gain + i, size - i);
  }
  const int rows = link.count;
  in_strips(0, rows, [&](int i, auto gains) STREAMKF_LAMBDA {
    double* column = link.gain + i;
    for (int j = 0; j < size; ++j, column += rows) {
      decltype(gains) strip;
      strip.load(column, rows - i);
      const double shrink = shrinks[j], scaled = v[j];
      for (int k = 0; k < strip.kVectors; ++k) {
        strip.at[k] = shrunk(strip.at[k], gains.at[k], shrink, scaled);
      }
      strip.store(column, rows - i);
    }
    gains.store(link_gain + i, rows - i);
  });
  return inverse;
}

void add_product(int rows, int columns, const double* matrix, const double* v, double* out) {
  in_strips(0, rows, [&](int i, auto sums) STREAMKF_LAMBDA {
    sums.load(out + i, rows - i);
    for (int j = 0; j < columns; ++j) {
      decltype(sums) column;
      column.load(matrix + j * rows + i, rows - i);
      for (int k = 0; k < sums.kVectors; ++k) sums.at[k] += column.at[k] * v[j];
    }
    sums.store(out + i, rows - i);
  });
}

void carry(int size, const double* z, const LinkRows& link, double* out, Ahead ahead,
           double* work) {
  const int rows = link.count;
  const double *const weights = z + size, *const rest = link.rest + rows;
  const Matrix gain(work, rows, size);
  const Squares squares(work, rows, size);
  in_strips(0, rows, [&](int i, auto mean) STREAMKF_LAMBDA {
    mean.load(link.rest + i, rows - i);
    const double* u = weights + size;
    for (int j = 0; j < size; u += j++) {
      decltype(mean) sums;
      sums.load(link.gain + j * rows + i, rows - i);
      sums.store(gain.column(j) + i);
      for (int v = 0; v < sums.kVectors; ++v) mean.at[v] += sums.at[v] * z[j];
      sums.add(gain.data + i, gain.stride, j, u, 1);
      for (int v = 0; v < sums.kVectors; ++v)
        squares.set(i + v * kLanes, j, sums.at[v], weights[j]);
    }
    mean.store(out + i, rows - i);
  });
  if (rows >= kLeastSquaredSize && squares.add_to(rest, out + rows, ahead)) return;
  __builtin_memcpy(out + rows, rest, covariance_size(rows) * sizeof(double));
  Absorbed(squares.columns(), size, weights, work).take_all(0, out + rows, rows, ahead);
}

// A product of triangles needs no rotations.
void multiply(int size, const double* outer, const double* z, double* out, double* work) {
  Real* const panel = take_vectors(work, size);
  for (int i = 0; i < size; i += kLanes) {
    upper_panel(outer + size, size, i, panel);
    store_first(load_first(z + size + i, size - i), out + size + i, size - i);
    Real mean = load_first(outer + i, size - i);
    double* to = upper_column(out + size, size, i) + i;
    times_upper(panel, i, size, z + size, size, [&](int j, Real column) STREAMKF_LAMBDA {
      mean += panel[j] * z[j];
      store_first(column, to, j - i);
      to += j;
    });
    store_first(mean, out + i, size - i);
  }
}

// A square tile at a time, on or below the diagonal. Its mirror image is a copy.
void expand(int size, const double* factor, double scale, int rows, double* cov, double* work) {
  Real* const weighted = take_vectors(work, size);
  Real* const panels = take_vectors(work, size * padded(rows) / kLanes);
  for (int i = 0; i < rows; i += kLanes) {
    Real* const own = panels + i / kLanes * size;
    upper_panel(factor, size, i, own);
    for (int j = i; j < size; ++j) weighted[j] = scale * factor[j] * own[j];
    const int height = rows - i;
    const Real* other = panels;
    for (int k = 0; k <= i; k += kLanes, other += size) {
      Real tile[kLanes] = {}, mirrored[kLanes];
      for (int j = i; j < size; ++j) {
        const double* entries = reinterpret_cast<const double*>(weighted + j);
        for (int r = 0; r < kLanes; ++r) tile[r] += entries[r] * other[j];
      }
      for (int r = 0; r < kLanes; ++r) mirrored[r] = tile[r];
      transpose(mirrored);
#pragma GCC unroll 8
      for (int r = 0; r < kLanes; ++r) {
        if (k < i) {
          if (r < height) store_lanes(tile[r], cov + (i + r) * rows + k);
          store_first(mirrored[r], cov + (k + r) * rows + i, height);
        } else if (r < height) {
          const Real row = where(load_lanes(kLaneNumbers) > double(r), mirrored[r], tile[r]);
          store_first(row, cov + (i + r) * rows + i, height);
        }
      }
    }
  }
}

// The mean and variance of a panel times the state. `take` is given U'h.
template <class Entry, class Take>
STREAMKF_INLINE void project_panel(int size, const double* state, const Entry* panel, Entry& mean,
                                   Entry& variance, Take take) {
  times_upper(panel, 0, size, state + size, size, [&](int j, Entry f) STREAMKF_LAMBDA {
    mean += panel[j] * state[j];
    variance += state[size + j] * f * f;
    take(j, f);
  });
}

void project(int size, const double* state, int series, const double* design, double* means,
             double* variances, double* work) {
  Real* const panel = take_vectors(work, size);
  for (int i = 0; i < series; i += kLanes) {
    Real mean{}, variance{};
    gather_panel(design + i * size, series - i, size, 0, size, panel);
    project_panel(size, state, panel, mean, variance, [](int, Real) {});
    store_first(mean, means + i, series - i);
    store_first(variance, variances + i, series - i);
  }
}

void project_row(int size, const double* state, const double* h, double* f, double* mean,
                 double* variance) {
  double sum = 0, squares = 0;
  project_panel(size, state, h, sum, squares, [&](int j, double entry) { f[j] = entry; });
  *mean = sum;
  *variance = squares;
}

}  // namespace

extern const Dense kDense{transit, observe, carry,       multiply,
                          expand,  project, project_row, add_product};

}  // namespace streamkf::STREAMKF_ISA
