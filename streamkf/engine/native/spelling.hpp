// Numbers as text, spelt as msgspec does in JSON or as Python's repr does.
#pragma once

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <string_view>

namespace streamkf {

constexpr std::size_t kLongestNumber = 32;  // Characters, with room to spare.
constexpr int kMostPlain = 15;              // The largest exponent that is written out in zeros.

struct Spelling {
  std::string_view unknown;  // for what is not finite
  int least_plain;           // the smallest exponent that is written out in zeros
  bool pads_exponent;        // 1e-07 and 1e+16, rather than 1e-7 and 1e16
};
constexpr Spelling kJsonSpelling{"null", -5, false}, kCsvSpelling{"", -4, true};

inline char* write(char* out, std::string_view text) {
  return std::copy(text.begin(), text.end(), out);
}

// Most readings and times have at most three decimals, and need no search for their digits.
inline char* write_thousandths(char* out, std::int64_t count) {
  out = std::to_chars(out, out + kLongestNumber, count / 1000).ptr;
  *out++ = '.';
  int rest = count % 1000;
  do {
    *out++ = '0' + rest / 100;
    rest = rest % 100 * 10;
  } while (rest);
  return out;
}

// The fewest digits that read back as the same double.
inline char* write_shortest(char* out, double number, const Spelling& spelling) {
  if (!std::isfinite(number)) return write(out, spelling.unknown);
  if (std::signbit(number)) *out++ = '-';
  const double size = std::abs(number);
  // Two numbers of 15 digits are never the same double, so these digits are the fewest.
  if (size < 1e12)
    if (const std::int64_t count = size * 1000 + 0.5; count / 1000.0 == size)
      return write_thousandths(out, count);

  char text[kLongestNumber];  // d.ddde+dd
  const char* end = std::to_chars(text, std::end(text), size, std::chars_format::scientific).ptr;
  const char* mark = end[-4] == 'e' ? end - 4 : end - 5;
  int exponent = 0;
  std::from_chars(mark + (mark[1] == '+' ? 2 : 1), end, exponent);
  if (exponent < spelling.least_plain || exponent > kMostPlain) {
    if (spelling.pads_exponent) return std::copy<const char*>(text, end, out);
    out = std::copy<const char*>(text, mark + 1, out);
    return std::to_chars(out, out + kLongestNumber, exponent).ptr;
  }
  const char* first = mark == text + 1 ? text : (text[1] = text[0], text + 1);
  const std::string_view digits(first, mark - first);
  if (exponent < 0) return write(std::fill_n(write(out, "0."), -exponent - 1, '0'), digits);
  const std::size_t whole = exponent + 1;
  if (digits.size() <= whole)
    return write(std::fill_n(write(out, digits), whole - digits.size(), '0'), ".0");
  return write(write(write(out, digits.substr(0, whole)), "."), digits.substr(whole));
}

}  // namespace streamkf
