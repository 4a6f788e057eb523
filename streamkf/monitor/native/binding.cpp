// The Python face of the detectors: one for each row of a kernel's Rows.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cstring>
#include <deque>
#include <stdexcept>

#include "kernel/step/spec.hpp"
#include "monitor/native/detector.hpp"
#include "monitor/native/scores.hpp"

namespace nb = nanobind;

namespace streamkf {
namespace {

template <class T>
using In = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;

constexpr const char* kFindingNames[] = {"", "spike", "shift", "drift", "noise", "stuck", "calm"};

template <class Detector>
struct Detectors {
  static constexpr bool kScored = std::is_same_v<Detector, ScoreMonitor>;
  double period;
  std::deque<Detector> all;

  Detector& at(std::size_t id) {
    if (id >= all.size()) all.resize(id + 1, Detector{});
    return all[id];
  }

  void prefetch(std::size_t id) {
    const char* first = reinterpret_cast<const char*>(&at(id));
    for (std::size_t byte = 0; byte < sizeof(Detector); byte += 64)
      __builtin_prefetch(first + byte);
  }

  nb::bytes dump(std::size_t id) { return nb::bytes(&at(id), sizeof(Detector)); }

  void restore(std::size_t id, nb::bytes saved) {
    if (saved.size() != sizeof(Detector)) throw std::invalid_argument("not a detector");
    std::memcpy(&at(id), saved.c_str(), sizeof(Detector));
  }

  // `outputs` are the kernel's. Returns what was found, by the index of its reading.
  nb::dict observe(In<std::int64_t> ids, In<double> values, In<double> times, In<double> outputs,
                   In<std::uint8_t> statuses) {
    const std::size_t count = ids.size();
    if (values.size() != count || times.size() != count || statuses.size() != count ||
        outputs.size() != count * kOutputCount) {
      throw std::invalid_argument("an array has the wrong size");
    }
    nb::dict found;
    for (std::size_t i = 0; i < count; ++i) {
      if (i + 2 < count) prefetch(ids.data()[i + 2]);
      if (statuses.data()[i] > kOutlier) continue;
      Detector& detector = at(ids.data()[i]);
      const auto output = [&](Output field) { return outputs.data()[field * count + i]; };
      const Report report = detector.observe(
          {values.data()[i], times.data()[i], output(kScored ? kPredicted : kExpected),
           output(kPredictedSd), output(kMean), output(kQuantisationStep), output(kStepSeconds),
           output(kScore), output(kPull)},
          period);
      if (report.finding == Finding::kNone) continue;
      found[nb::int_(i)] = nb::make_tuple(kFindingNames[int(report.finding)], report.before,
                                          report.after, report.usual);
    }
    return found;
  }
};

template <class Detector>
void bind(nb::module_& m, const char* name) {
  using Many = Detectors<Detector>;
  nb::class_<Many>(m, name)
      .def("__init__",
           [](Many* self, double period) {
             new (self) Many{period, {}};
           })
      .def("dump", &Many::dump)
      .def("restore", &Many::restore)
      .def("reset", [](Many& self, std::size_t id) { self.at(id) = Detector{}; })
      .def("observe", &Many::observe);
}

}  // namespace

void bind_detectors(nb::module_& m) {
  bind<Detector>(m, "Detectors");
  bind<ScoreMonitor>(m, "ScoreWatches");
}

}  // namespace streamkf
