// Streams are stored a row each, and computed a lane each. Turning square tiles between the two
// makes any order of ids as cheap as any other.
#pragma once

#include "kernel/math/lanes.hpp"

namespace streamkf::STREAMKF_ISA {

#if defined(__clang__)
#define STREAMKF_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define STREAMKF_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Bits{__VA_ARGS__})
#endif

#if STREAMKF_LANES == 8
#define STREAMKF_EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#elif STREAMKF_LANES == 4
#define STREAMKF_EACH_LANE(f) f(0), f(1), f(2), f(3)
#elif STREAMKF_LANES == 2
#define STREAMKF_EACH_LANE(f) f(0), f(1)
#else
#define STREAMKF_EACH_LANE(f) f(0)
#endif
#define STREAMKF_UPPER(i) (i & Side ? kLanes + i - Side : i)
#define STREAMKF_LOWER(i) (i & Side ? kLanes + i : i + Side)

// Swaps the off-diagonal corners of each square of side 2 Side, for Side = 1, 2, 4.
template <int Side = 1>
STREAMKF_INLINE void transpose([[maybe_unused]] Real (&tile)[kLanes]) {
#if STREAMKF_LANES > 1
  if constexpr (Side < kLanes) {
    for (int row = 0; row < kLanes; ++row) {
      if (row & Side) continue;
      const Real a = tile[row], b = tile[row + Side];
      tile[row] = STREAMKF_SHUFFLE(a, b, STREAMKF_EACH_LANE(STREAMKF_UPPER));
      tile[row + Side] = STREAMKF_SHUFFLE(a, b, STREAMKF_EACH_LANE(STREAMKF_LOWER));
    }
    transpose<2 * Side>(tile);
  }
#endif
}

// The first `fields` of each row, into `lanes`. Rows are aligned to cache lines.
STREAMKF_INLINE void load(double* const* rows, int fields, Real* lanes) {
  for (int field = 0; field < fields; field += kLanes) {
    Real tile[kLanes];
    for (int i = 0; i < kLanes; ++i) tile[i] = *reinterpret_cast<const Real*>(rows[i] + field);
    transpose(tile);
    for (int i = 0; i < kLanes; ++i) lanes[field + i] = tile[i];
  }
}

STREAMKF_INLINE void store(double* const* rows, int fields, const Real* lanes) {
  for (int field = 0; field < fields; field += kLanes) {
    Real tile[kLanes];
    for (int i = 0; i < kLanes; ++i) tile[i] = lanes[field + i];
    transpose(tile);
    for (int i = 0; i < kLanes; ++i) *reinterpret_cast<Real*>(rows[i] + field) = tile[i];
  }
}

}  // namespace streamkf::STREAMKF_ISA
