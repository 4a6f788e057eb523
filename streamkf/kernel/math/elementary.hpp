// exp, sine, cosine and the Student t quantile, from arithmetic alone so that all lanes agree.
#pragma once

#include "kernel/math/lanes.hpp"

namespace streamkf::STREAMKF_ISA {

constexpr double kPi = 0x1.921fb54442d18p1;
constexpr double kRounder = 0x1.8p52;  // Doubles of this size have no fraction.

// The nearest integer, for |x| < 2^51.
STREAMKF_INLINE Real nearest(Real x) { return (x + kRounder) - kRounder; }

// 1 / n!, a Taylor coefficient. A double holds every factorial up to 18! exactly.
constexpr double taylor(int n, double product = 1) {
  return n > 1 ? taylor(n - 1, n * product) : 1 / product;
}

// c[0] + c[1] x + ..., with the even and odd terms as two independent chains.
template <int Terms>
STREAMKF_INLINE Real polynomial(const double (&c)[Terms], Real x) {
  static_assert(Terms % 2 == 0);
  const Real square = x * x;
  Real even = splat(c[Terms - 2]), odd = splat(c[Terms - 1]);
  for (int i = Terms - 4; i >= 0; i -= 2) {
    even = even * square + c[i];
    odd = odd * square + c[i + 1];
  }
  return even + odd * x;
}

// For 0 <= x < 700: 2^k times the Taylor series of the remainder.
STREAMKF_INLINE Real exp(Real x) {
  constexpr double kTaylor[] = {taylor(0),  taylor(1),  taylor(2),  taylor(3), taylor(4),
                                taylor(5),  taylor(6),  taylor(7),  taylor(8), taylor(9),
                                taylor(10), taylor(11), taylor(12), taylor(13)};
  constexpr double kLog2High = 0x1.62e42feep-1, kLog2Low = 0x1.a39ef35793c76p-33;
  const Real k = nearest(x * 0x1.71547652b82fep0);
  const Real remainder = (x - k * kLog2High) - k * kLog2Low;
  const Bits exponent = reinterpret<Bits>(k + (0x1p52 + 1023)) & 0x7ff;
  return polynomial(kTaylor, remainder) * reinterpret<Real>(exponent << 52);
}

// An angle, as its cosine and sine.
struct Angle {
  Real cos, sin;

  Angle operator+(const Angle& other) const {
    return {cos * other.cos - sin * other.sin, sin * other.cos + cos * other.sin};
  }
};

// The angle of so many whole turns. Quarter turns are exact.
STREAMKF_INLINE Angle angle_of(Real turns) {
  constexpr double kSine[] = {taylor(1), -taylor(3),  taylor(5),  -taylor(7),
                              taylor(9), -taylor(11), taylor(13), -taylor(15)};
  constexpr double kCosine[] = {-taylor(2),  taylor(4),  -taylor(6),  taylor(8),
                                -taylor(10), taylor(12), -taylor(14), taylor(16)};
  turns = min(turns, 0x1p50);  // Within the range of `nearest`.
  const Real quarters = 4.0 * (turns - nearest(turns));
  const Real quadrant = nearest(quarters);
  const Real x = (quarters - quadrant) * (kPi / 2);
  const Real square = x * x;
  const Real sine = x * polynomial(kSine, square);
  const Real cosine = 1.0 + square * polynomial(kCosine, square);
  const Mask sideways = abs(quadrant) == 1.0;
  const Real sign = where(sideways, quadrant, 1.0 - abs(quadrant));
  return {sign * where(sideways, -sine, cosine), sign * where(sideways, cosine, sine)};
}

constexpr double kGaussianQuantile = 1.959963984540054;

// The 97.5% point of Student's t, for 1 <= dof <= infinity, to a relative 2e-10.
// The coefficients interpolate the exact quantile at Chebyshev points of 2 / dof - 1.
STREAMKF_INLINE Real t_quantile(Real dof) {
  constexpr double kFit[] = {
      4.302652729793655,      4.123195396598406,       2.6301387813626924,
      1.1416105938387826,     0.375087518977391,       0.10350323693687535,
      0.02442476268653948,    0.004616406760995062,    0.0007757548374911494,
      0.00019842443833795187, -7.4819616884269635e-06, 3.9765238852851326e-06,
      1.2231579148647143e-05, -8.89834245754173e-06,   6.315895006991923e-08,
      1.2390082702040672e-06};
  return polynomial(kFit, 2.0 / dof - 1.0);
}

}  // namespace streamkf::STREAMKF_ISA
