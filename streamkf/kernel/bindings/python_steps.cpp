// The Python face of nongaussian/python_steps.hpp and unlink.hpp.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <stdexcept>

#include "kernel/nongaussian/python_steps.hpp"
#include "kernel/nongaussian/unlink.hpp"
#include "kernel/step/rows.hpp"
#include "kernel/math/special.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace streamkf {
namespace {

using In = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
using Out = nb::ndarray<double, nb::c_contig, nb::device::cpu>;

void require(bool holds) {
  if (!holds) throw std::invalid_argument("an array has the wrong size");
}

scalar::Terms terms_of(const In& array, std::size_t width) {
  require(width > 0 && array.size() % width == 0);
  return {array.data(), int(array.size() / width)};
}

nb::tuple elapse(Out clock, double time, bool arrived, double value, bool peek) {
  require(clock.size() >= kClockSize);
  const scalar::Elapsed found = scalar::elapse(clock.data(), time, arrived, value, peek);
  return nb::make_tuple(int(found.status), found.seconds, found.steps, found.interval);
}

// A Gaussian belief is its mean and then the rows of its root.
void compress(Out belief, std::size_t states, In first, In second) {
  require(belief.size() == states * (states + 1));
  scalar::compress(int(states), terms_of(first, states), terms_of(second, states),
                   belief.data() + states);
}

double condition(Out belief, std::size_t states, In signal, In noise, In expected, In errors,
                 Out outputs) {
  const std::size_t series = expected.size();
  require(belief.size() == states * (states + 1) && signal.size() >= states * series &&
          errors.size() == series && outputs.size() == kOutputCount * series);
  return scalar::condition(int(states), int(series), belief.data(), belief.data() + states,
                           terms_of(signal, series), terms_of(noise, series), expected.data(),
                           errors.data(), outputs.data());
}

void unlink(Law law, double size, In trials, In links, Out results) {
  const std::size_t count = trials.size();
  require(links.size() == 2 * count && results.size() == 3 * count);
  scalar::unlink(law, size, count, trials.data(), links.data(), results.data());
}

}  // namespace

void bind_python_steps(nb::module_& m) {
  m.def("elapse", elapse, "clock"_a.noconvert(), "time"_a, "arrived"_a, "value"_a, "peek"_a);
  m.def("compress", compress, "belief"_a.noconvert(), "states"_a, "first"_a, "second"_a);
  m.def("condition", condition, "belief"_a.noconvert(), "states"_a, "signal"_a, "noise"_a,
        "expected"_a, "errors"_a, "outputs"_a.noconvert());
  m.def("unlink", unlink, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().noconvert());
  m.def("new_clock", [] {
    double clock[kClockSize];
    start_clock(clock);
    return nb::bytes(clock, sizeof clock);
  });
  m.def("student_score", special::student_score);
  m.def("student_quantile", [](double dof) {
    return std::sqrt(dof) * std::sinh(special::LogitBeta{dof / 2, dof / 2}.upper(special::kUsualTail) / 2);
  });
  m.attr("WILD_SCORE") = kWildScore;
  m.attr("LASTING_RUN") = kLastingRun;
}

}  // namespace streamkf
