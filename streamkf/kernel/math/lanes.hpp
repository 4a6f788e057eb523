// The lane type: one double, or a SIMD vector that holds one stream in each lane.
//
// A stream must get the same bits in any lane and on any instruction set. So the kernel uses only
// correctly rounded operations, and the body of each `if (any(mask))` leaves other lanes as they
// were. It also avoids the standard library's inline functions: the linker keeps one copy of each,
// and that could be the AVX-512 one.
#pragma once

#include <utility>

#include "kernel/step/spec.hpp"

#if STREAMKF_LANES > 2
#include <immintrin.h>
#elif STREAMKF_LANES == 2 && defined(__SSE2__)
#include <emmintrin.h>
#elif STREAMKF_LANES == 2 && defined(__aarch64__)
#include <arm_neon.h>
#endif

#ifndef STREAMKF_INLINE
#define STREAMKF_INLINE inline __attribute__((always_inline))
#define STREAMKF_LAMBDA __attribute__((always_inline))
#endif

namespace streamkf::STREAMKF_ISA {

constexpr int kLanes = STREAMKF_LANES;
constexpr double kNaN = __builtin_nan("");
constexpr double kInfinity = __builtin_inf();

#if STREAMKF_LANES == 1

using Real = double;
using Bits = std::int64_t;
using Mask = bool;

STREAMKF_INLINE Real pick(Mask mask, Real yes, Real no) { return mask ? yes : no; }
STREAMKF_INLINE bool any(Mask mask) { return mask; }
STREAMKF_INLINE Real sqrt(Real x) { return __builtin_sqrt(x); }
STREAMKF_INLINE double lane(Real x, int) { return x; }

#else

typedef double Real __attribute__((vector_size(8 * kLanes)));
using Mask = decltype(Real{} < Real{});
using Bits = Mask;

STREAMKF_INLINE Real pick(Mask mask, Real yes, Real no) {
#if defined(__SSE2__) && STREAMKF_LANES == 2
  // GCC 12 turns the plain form into a 64-bit integer comparison, which SSE2 lacks, and crashes.
  return _mm_or_pd(_mm_and_pd(__m128d(mask), yes), _mm_andnot_pd(__m128d(mask), no));
#elif STREAMKF_LANES == 4
  return _mm256_blendv_pd(no, yes, __m256d(mask));
#else
  return Real((mask & Bits(yes)) | (~mask & Bits(no)));
#endif
}

STREAMKF_INLINE bool any(Mask mask) {
#if STREAMKF_LANES == 8
  return _mm512_movepi64_mask(__m512i(mask));
#elif STREAMKF_LANES == 4
  return _mm256_movemask_pd(__m256d(mask));
#elif defined(__SSE2__)
  return _mm_movemask_pd(__m128d(mask));
#else
  return mask[0] | mask[1];
#endif
}

STREAMKF_INLINE Real sqrt(Real x) {
#if STREAMKF_LANES == 8
  return _mm512_maskz_sqrt_pd(0xff, x);
#elif STREAMKF_LANES == 4
  return _mm256_sqrt_pd(x);
#elif defined(__SSE2__)
  return _mm_sqrt_pd(x);
#elif defined(__aarch64__)
  return vsqrtq_f64(x);
#else
  return Real{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

STREAMKF_INLINE double lane(Real x, int i) { return x[i]; }

#endif

template <class T>
STREAMKF_INLINE Real splat(T x) {
  return x - Real{};
}

STREAMKF_INLINE Real load_lanes(const void* from) {
  Real x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
}

STREAMKF_INLINE void store_lanes(Real x, double* to) { __builtin_memcpy(to, &x, sizeof x); }

STREAMKF_INLINE Mask splat_mask(bool on) { return splat(on ? 1.0 : 0.0) > 0.0; }

template <class A, class B>
STREAMKF_INLINE Real where(Mask mask, A yes, B no) {
  return pick(mask, splat(yes), splat(no));
}

// Both give `b` if `a` is NaN.
template <class B>
STREAMKF_INLINE Real min(Real a, B b) {
  return where(a < b, a, b);
}
template <class B>
STREAMKF_INLINE Real max(Real a, B b) {
  return where(a > b, a, b);
}

template <class To, class From>
STREAMKF_INLINE To reinterpret(From from) {
  To to;
  __builtin_memcpy(&to, &from, sizeof to);
  return to;
}

STREAMKF_INLINE Real abs(Real x) { return reinterpret<Real>(reinterpret<Bits>(x) & INT64_MAX); }
STREAMKF_INLINE Mask is_number(Real x) { return x == x; }
STREAMKF_INLINE Real count_if(Mask mask) { return where(mask, 1.0, 0.0); }
STREAMKF_INLINE Real inverse_or_zero(Real x) { return where(x > 0.0, 1.0 / x, 0.0); }

template <class Body, int... I>
STREAMKF_INLINE void each_index_of(std::integer_sequence<int, I...>, int count, Body body) {
  ((I < count ? body(I) : void()), ...);
}

// A loop that is unrolled if N is a fixed size, whatever the size of its body.
template <int N, class Body>
STREAMKF_INLINE void each_index(int count, Body body) {
  if constexpr (N <= 0) {
    for (int i = 0; i < count; ++i) body(i);
  } else {
    each_index_of(std::make_integer_sequence<int, N>{}, count, body);
  }
}

// For arrays that don't overlap. A fixed size N is left to the compiler, which has it in registers.
template <int N, class Entry>
STREAMKF_INLINE void copy_lanes(const Entry* from, int count, Real* to) {
  if constexpr (N <= 0 && sizeof(Entry) == sizeof(double) && kLanes == 1) {
    __builtin_memcpy(to, from, count * sizeof(double));
  } else {
    for (int i = 0; i < count; ++i) to[i] = splat(from[i]);
  }
}

// Spare lanes, handed out in order. A copy gives back what it took when it goes out of scope.
struct Arena {
  Real* next;

  Real* take(int count) {
    next += count;
    return next - count;
  }
};

// An array of lanes: on the stack if its size is fixed, and else from the arena.
template <int Size, bool Fixed = (Size > 0)>
class Temporary {
 public:
  Temporary(Arena&, int) {}
  operator Real*() { return items_; }

 private:
  Real items_[Size];
};

// The kind that is taken from the arena.
template <int Size>
class Temporary<Size, false> {
 public:
  Temporary(Arena& arena, int size) : items_(arena.take(size)) {}
  operator Real*() { return items_; }

 private:
  Real* items_;
};

}  // namespace streamkf::STREAMKF_ISA
