// Streams are stored a row each, and computed a lane each. Turning square tiles between the two
// makes any order of ids as cheap as any other.
#pragma once

#include "lanes.hpp"

namespace streamkf::STREAMKF_ISA {

#if defined(__clang__)
#define STREAMKF_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define STREAMKF_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Bits{__VA_ARGS__})
#endif

// Each round interleaves the first half of the rows with the second.
STREAMKF_INLINE void transpose([[maybe_unused]] Real (&tile)[kLanes]) {
#if STREAMKF_LANES > 1
  for (int round = 1; round < kLanes; round *= 2) {
    Real next[kLanes];
    for (int i = 0; i < kLanes / 2; ++i) {
      const Real a = tile[i], b = tile[i + kLanes / 2];
#if STREAMKF_LANES == 8
      next[2 * i] = STREAMKF_SHUFFLE(a, b, 0, 8, 1, 9, 2, 10, 3, 11);
      next[2 * i + 1] = STREAMKF_SHUFFLE(a, b, 4, 12, 5, 13, 6, 14, 7, 15);
#elif STREAMKF_LANES == 4
      next[2 * i] = STREAMKF_SHUFFLE(a, b, 0, 4, 1, 5);
      next[2 * i + 1] = STREAMKF_SHUFFLE(a, b, 2, 6, 3, 7);
#else
      next[2 * i] = STREAMKF_SHUFFLE(a, b, 0, 2);
      next[2 * i + 1] = STREAMKF_SHUFFLE(a, b, 1, 3);
#endif
    }
    for (int i = 0; i < kLanes; ++i) tile[i] = next[i];
  }
#endif
}

// Fields `start` to `stop` of each row, into `lanes`. Rows are aligned to cache lines.
STREAMKF_INLINE void load(double* const* rows, int start, int stop, Real* lanes) {
  for (int field = start; field < stop; field += kLanes) {
    Real tile[kLanes];
    for (int i = 0; i < kLanes; ++i) tile[i] = *reinterpret_cast<const Real*>(rows[i] + field);
    transpose(tile);
    for (int i = 0; i < kLanes; ++i) lanes[field + i] = tile[i];
  }
}

STREAMKF_INLINE void store(double* const* rows, int start, int stop, const Real* lanes) {
  for (int field = start; field < stop; field += kLanes) {
    Real tile[kLanes];
    for (int i = 0; i < kLanes; ++i) tile[i] = lanes[field + i];
    transpose(tile);
    for (int i = 0; i < kLanes; ++i) *reinterpret_cast<Real*>(rows[i] + field) = tile[i];
  }
}

}  // namespace streamkf::STREAMKF_ISA
