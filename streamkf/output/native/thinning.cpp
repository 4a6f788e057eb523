// The choice of the estimates that a sink with `every` or `change` is sent. See output/thinning.py.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/vector.h>

#include "engine/native/stream.hpp"

namespace nb = nanobind;

namespace streamkf {
namespace {

// What a sink was last sent of one stream, and the newest estimate that was held back since.
struct SentStream {
  double time, mean;
  double held_since = kUnknown;
  Latest held;
  std::vector<double> foreseen;
  nb::object unit, foresight;

  void note_sent(double its_time, double its_mean) {
    time = std::isnan(its_time) ? 0 : its_time;
    mean = its_mean;
    held_since = kUnknown;
  }
};

// The options `every` and `change`. One that is not given is infinite.
struct Thinner {
  double every, change;
  bool is_in_sd;

  bool passes(const BatchRow& row, const SentStream& last) const {
    const double least = change * (is_in_sd ? row.outputs[kSd] : 1);
    const bool has_moved =
        std::abs(row.outputs[kMean] - last.mean) > (std::isnan(least) ? 0 : least);
    const bool is_first_known = std::isnan(last.mean) && change < INFINITY;
    const double time = std::isnan(row.time) ? 0 : row.time;
    return has_moved || is_first_known || std::abs(time - last.time) >= every;
  }

  // Returns the places of the estimates to send. `sent` has every stream by name, and `held` those
  // that hold an estimate back, in the order in which they began to.
  Places sift(const nb::list& names, const nb::list& units,
              nb::ndarray<const double, nb::c_contig, nb::device::cpu> rows,
              const nb::dict& foresights, nb::dict sent, nb::dict held, double now) const {
    const std::size_t count = names.size(), width = count ? rows.size() / count : 0;
    if (units.size() != count || (count && width * sizeof(double) < sizeof(BatchRow)))
      throw std::invalid_argument("a size is wrong");
    Places passed;
    for (std::size_t i = 0; i < count; ++i) {
      const double* numbers = rows.data() + i * width;
      const BatchRow& row = *reinterpret_cast<const BatchRow*>(numbers);
      if (row.status > kMissing) continue;  // It was refused.
      const nb::object name = names[i];
      const nb::handle known = PyDict_GetItem(sent.ptr(), name.ptr());
      if (!known.is_valid()) sent[name] = SentStream{};
      SentStream& last = nb::cast<SentStream&>(known.is_valid() ? known : nb::object(sent[name]));
      if (!known.is_valid() || passes(row, last)) {
        if (held.contains(name)) nb::del(held[name]);
        last.note_sent(row.time, row.outputs[kMean]);
        passed.push_back(i);
      } else if (every < INFINITY) {
        if (std::isnan(last.held_since)) {
          last.held_since = now;
          held[name] = known;
        }
        BatchRow copy = row;
        last.held.take(copy);
        last.foreseen.assign(row.inputs(), numbers + width);
        last.unit = units[i];
        last.foresight = foresights.size() ? foresights.attr("get")(i) : nb::none();
      }
    }
    return passed;
  }
};

}  // namespace

void bind_thinning(nb::module_& m) {
  nb::class_<SentStream>(m, "SentStream")
      .def_ro("held_since", &SentStream::held_since)
      .def_ro("foreseen", &SentStream::foreseen)
      .def_ro("unit", &SentStream::unit)
      .def_ro("foresight", &SentStream::foresight)
      // Its held estimate counts as sent. Returns that as a stream's `latest` does.
      .def("release", [](SentStream& self) {
        const Latest& e = self.held;
        self.note_sent(e.time, e.mean);
        return nb::make_tuple(e.status, e.time, e.noise, e.value, e.mean, e.sd, e.rate, e.forecast,
                              e.lower, e.upper);
      });
  nb::class_<Thinner>(m, "Thinner")
      .def(nb::init<double, double, bool>())
      .def("sift", &Thinner::sift);
}

}  // namespace streamkf
