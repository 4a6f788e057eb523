// The Python face of the Bayes monitor's evidence, for the library's BayesMonitor.
#include <nanobind/nanobind.h>
#include <nanobind/stl/function.h>
#include <nanobind/stl/pair.h>

#include <cstring>

#include "monitor/native/bayes.hpp"

namespace nb = nanobind;

namespace streamkf {

void bind_evidence(nb::module_& m) {
  nb::enum_<BayesSignal>(m, "BayesSignal")
      .value("NONE", BayesSignal::kNone)
      .value("TENDENCY", BayesSignal::kTendency)
      .value("OUTLIER", BayesSignal::kOutlier)
      .value("CHANGE", BayesSignal::kChange)
      .value("OUTLIERS", BayesSignal::kOutliers);
  nb::class_<Evidence>(m, "Evidence")
      .def(nb::init<>())
      .def("judge", &Evidence::judge)
      .def_ro("factor", &Evidence::factor)
      .def_ro("run", &Evidence::run)
      .def("__getstate__", [](const Evidence& self) { return nb::bytes(&self, sizeof self); })
      .def("__setstate__", [](Evidence& self, nb::bytes saved) {
        if (saved.size() != sizeof self) throw std::invalid_argument("not a BayesMonitor's state");
        std::memcpy(&self, saved.data(), sizeof self);
      });
}

}  // namespace streamkf
