// JSON's numbers and strings, and times in ISO 8601, in their usual spellings only.
//
// Each reader moves past what it has read, or else returns nothing. What it does return has the
// bits that Python would give.
#pragma once

#include <Python.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace streamkf {

// The text that is still to be read.
class Cursor {
 public:
  explicit Cursor(std::string_view text) : rest_(text) {}

  std::string_view rest() const { return rest_; }
  std::string_view since(const Cursor& start) const {
    return start.rest_.substr(0, start.rest_.size() - rest_.size());
  }

  bool skip(std::string_view text) {
    if (rest_.substr(0, text.size()) != text) return false;
    rest_.remove_prefix(text.size());
    return true;
  }
  bool skip(char c) { return skip(std::string_view(&c, 1)); }

  template <class Test>
  std::string_view take_while(Test holds) {
    std::size_t size = 0;
    while (size < rest_.size() && holds(static_cast<unsigned char>(rest_[size]))) ++size;
    const std::string_view taken = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return taken;
  }
  std::string_view digits() {
    return take_while([](unsigned char c) { return c >= '0' && c <= '9'; });
  }

 private:
  std::string_view rest_;
};

// The digits, written after those of `start`. Past 19 in all it wraps around.
inline std::uint64_t whole_number(std::string_view digits, std::uint64_t start = 0) {
  for (const char digit : digits) start = 10 * start + (digit - '0');
  return start;
}

// A number as JSON writes it.
struct Number {
  static constexpr std::size_t kExactDigits = 15;  // So many fit in a double, as does 1e15.
  static constexpr std::size_t kLongest = 32;      // Characters. A double needs at most 24.

  std::string_view text, whole, fraction;
  bool has_exponent;

  bool is_integer() const { return fraction.empty() && !has_exponent; }

  // The double nearest to it over 10^`places`. Only an integer may be given places.
  double scaled(std::size_t places = 0) const {
    if (has_exponent || whole.size() + fraction.size() > kExactDigits) {
      const std::string ended = std::string(text) + (places ? "e-" + std::to_string(places) : "");
      return PyOS_string_to_double(ended.c_str(), nullptr, nullptr);
    }
    // Both sides of the division are exact, so it rounds only once.
    const double digits = whole_number(fraction, whole_number(whole));
    const double size = digits / power_of_ten(fraction.size() + places);
    return text[0] == '-' && (digits || !is_integer()) ? -size : size;  // Integers have no -0.
  }

  static double power_of_ten(std::size_t exponent) {
    constexpr double kPowers[kExactDigits + 1] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                  1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    return kPowers[exponent];
  }
};

inline std::optional<Number> read_number(Cursor& at) {
  const Cursor start = at;
  Number number{};
  at.skip('-');
  number.whole = at.digits();
  if (number.whole.empty() || (number.whole[0] == '0' && number.whole.size() > 1)) return {};
  if (at.skip('.') && (number.fraction = at.digits()).empty()) return {};
  number.has_exponent = at.skip('e') || at.skip('E');
  if (number.has_exponent) {
    if (!at.skip('-')) at.skip('+');
    const std::size_t digits = at.digits().size();
    if (digits < 1 || digits > 2) return {};  // So it never overflows.
  }
  number.text = at.since(start);
  if (number.text.size() > Number::kLongest) return {};
  return number;
}

// The inside of a string that has no escapes.
inline std::optional<std::string_view> read_string(Cursor& at) {
  if (!at.skip('"')) return {};
  const auto text =
      at.take_while([](unsigned char c) { return c >= ' ' && c != '"' && c != '\\'; });
  if (!at.skip('"')) return {};
  return text;
}

// Epoch seconds from an epoch in s, ms, µs or ns, told apart by size as in values/times.py.
inline std::optional<double> read_epoch(Cursor& at) {
  const auto number = read_number(at);
  if (!number) return {};
  if (number->is_integer()) {
    const std::size_t digits = number->whole.size();
    if (digits > 19) return {};
    return number->scaled(digits <= 11 ? 0 : digits <= 14 ? 3 : digits <= 17 ? 6 : 9);
  }
  const double ticks = number->scaled(), size = std::abs(ticks);
  if (size >= 1e20) return {};
  return ticks / (size < 1e11 ? 1 : size < 1e14 ? 1e3 : size < 1e17 ? 1e6 : 1e9);
}

// A field of a date: exactly so many digits, within these limits.
inline std::optional<int> read_field(Cursor& at, std::size_t size, int least, int most) {
  const std::string_view digits = at.digits();
  if (digits.size() != size) return {};
  const int value = whole_number(digits);
  if (value < least || value > most) return {};
  return value;
}

// The days since 1970 of a date such as 2026-03-04.
inline std::optional<std::int64_t> read_day(Cursor& at) {
  constexpr int kFirstYear = 1700, kLastYear = 2200;  // Their microseconds are exact in a double.
  constexpr int kDaysBefore[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
  const auto year = read_field(at, 4, kFirstYear, kLastYear);
  if (!year || !at.skip('-')) return {};
  const auto month = read_field(at, 2, 1, 12);
  if (!month || !at.skip('-')) return {};
  const auto leap_days_through = [](int y) { return y / 4 - y / 100 + y / 400; };
  const auto first_of = [&](int m) {
    const int leap_days = leap_days_through(m > 2 ? *year : *year - 1) - leap_days_through(1969);
    return 365 * (*year - 1970) + leap_days + kDaysBefore[m - 1];
  };
  const auto day = read_field(at, 2, 1, first_of(*month + 1) - first_of(*month));
  if (!day) return {};
  return first_of(*month) + *day - 1;
}

// The minutes of hh:mm.
inline std::optional<int> read_minutes(Cursor& at) {
  const auto hour = read_field(at, 2, 0, 23);
  if (!hour || !at.skip(':')) return {};
  const auto minute = read_field(at, 2, 0, 59);
  if (!minute) return {};
  return 60 * *hour + *minute;
}

// Epoch seconds from "2026-03-04T05:06:07.8+01:00". With no zone it is in UTC, if that is allowed.
inline std::optional<double> read_iso_time(Cursor& at, bool needs_zone) {
  constexpr std::size_t kPlaces = 6;  // Python drops what is below a microsecond.
  if (!at.skip('"')) return {};
  const auto day = read_day(at);
  if (!day || !(at.skip('T') || at.skip(' '))) return {};
  auto minutes = read_minutes(at);
  if (!minutes || !at.skip(':')) return {};
  const auto second = read_field(at, 2, 0, 59);
  if (!second) return {};
  std::string_view fraction;
  if (at.skip('.') && ((fraction = at.digits()).empty() || fraction.size() > 9)) return {};
  if (const int sign = at.skip('+') ? 1 : at.skip('-') ? -1 : 0) {
    const auto offset = read_minutes(at);
    if (!offset) return {};
    *minutes -= sign * *offset;
  } else if (!at.skip('Z') && needs_zone) {
    return {};
  }
  if (!at.skip('"')) return {};
  fraction = fraction.substr(0, kPlaces);
  const double part = whole_number(fraction) * Number::power_of_ten(kPlaces - fraction.size());
  return (1e6 * ((*day * 1440 + *minutes) * 60 + *second) + part) / 1e6;
}

}  // namespace streamkf
