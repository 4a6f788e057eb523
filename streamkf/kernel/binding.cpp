// The Python face of the kernel. It checks shapes; streamkf.filters words the errors for users.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cmath>
#include <iterator>
#include <stdexcept>

#include "rows.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace streamkf {
namespace {

constexpr const char* kStatusNames[] = {"warmup", "ok",        "outlier", "missing",
                                        "late",   "duplicate", "forecast"};
constexpr const char* kOutputNames[] = {"mean",  "sd",    "rate", "forecast", "forecast_sd", "lower",
                                        "upper", "noise", "dof",  "slack",    "interval"};
static_assert(std::size(kOutputNames) == kOutputCount);
constexpr int kPublicOutputs = kSlack;
constexpr double kLargestTime = 1e13;

template <class T>
using In = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
template <class T>
using Out = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

struct Estimate {
  double outputs[kPublicOutputs];
  std::uint8_t status;
};

void check_time(double time) {
  if (!(std::fabs(time) > kLargestTime)) return;
  throw std::invalid_argument("a time is infinite or beyond 1e13. Give times in seconds, such as "
                              "time.time() returns.");
}

template <class Array>
auto data_of(const Array& array, std::size_t size) -> decltype(array.data()) {
  if (!array.is_valid()) return nullptr;
  if (array.size() != size) throw std::invalid_argument("an array has the wrong size");
  return array.data();
}

Estimate update_one(Rows& rows, std::optional<double> value, std::optional<double> time) {
  if (rows.spec().series != 1 || rows.spec().regressors != 0) {
    throw nb::type_error("this model takes more than one number a reading");
  }
  const std::int64_t id = 0;
  const double y = value.value_or(NAN);
  if (time) check_time(*time);
  Estimate estimate;
  Batch batch{};
  batch.count = 1;
  batch.ids = &id;
  batch.values = &y;
  batch.times = time ? &*time : nullptr;
  batch.outputs = estimate.outputs;
  batch.output_count = kPublicOutputs;
  batch.statuses = &estimate.status;
  rows.run(batch);
  return estimate;
}

void run(Rows& rows, In<std::int64_t> ids, In<double> values, In<double> times, In<bool> arrived,
         In<double> regressors, Out<double> outputs, Out<std::uint8_t> statuses) {
  const Spec& spec = rows.spec();
  Batch batch{};
  batch.count = ids.size();
  batch.ids = ids.data();
  batch.values = data_of(values, batch.count * spec.series);
  batch.times = data_of(times, batch.count);
  batch.arrived = data_of(arrived, batch.count);
  batch.regressors = data_of(regressors, batch.count * spec.regressors);
  if (spec.regressors && !regressors.is_valid()) throw std::invalid_argument("no regressors");
  if (outputs.ndim() == 0 || outputs.shape(0) > kOutputCount) throw std::invalid_argument("outputs");
  batch.output_count = int(outputs.shape(0));
  batch.outputs = data_of(outputs, batch.output_count * batch.count * spec.series);
  batch.statuses = data_of(statuses, batch.count * spec.series);
  for (std::size_t i = 0; batch.times && i < batch.count; ++i) check_time(batch.times[i]);
  nb::gil_scoped_release release;
  rows.run(batch);
}

nb::bytes dump(const Rows& rows) {
  const std::vector<double> copy = rows.copy(0, rows.size());
  return nb::bytes(copy.data(), copy.size() * sizeof(double));
}

void bind_estimate(nb::module_& m) {
  nb::class_<Estimate> type(m, "Estimate", "What a filter makes of one reading.");
  type.def("__init__", [](Estimate* self, const std::vector<double>& outputs, std::size_t status) {
    if (outputs.size() != kPublicOutputs || status >= std::size(kStatusNames)) {
      throw std::invalid_argument("not an estimate");
    }
    std::copy(outputs.begin(), outputs.end(), self->outputs);
    self->status = std::uint8_t(status);
  });
  for (int i = 0; i < kPublicOutputs; ++i) {
    type.def_prop_ro(kOutputNames[i], [i](const Estimate& e) { return e.outputs[i]; });
  }
  type.def_prop_ro("status", [](const Estimate& e) { return kStatusNames[e.status]; });
  type.def("__reduce__", [](const Estimate& e) {
    const std::vector<double> outputs(e.outputs, e.outputs + kPublicOutputs);
    return nb::make_tuple(nb::type<Estimate>(), nb::make_tuple(outputs, e.status));
  });
  type.def("__repr__", [](const Estimate& e) {
    nb::list parts;
    for (int i = 0; i < kPublicOutputs; ++i) {
      parts.append(nb::str("{}={:.6g}").format(kOutputNames[i], e.outputs[i]));
    }
    return nb::str("Estimate({}, status={!r})")
        .format(nb::str(", ").attr("join")(parts), kStatusNames[e.status]);
  });
}

void bind_program(nb::module_& m) {
  nb::enum_<Family>(m, "Family")
      .value("COMPONENTS", Family::kComponents)
      .value("MATRICES", Family::kMatrices)
      .value("MIXTURE", Family::kMixture);
  nb::enum_<Shape>(m, "Shape")
      .value("LEVEL", Shape::kLevel)
      .value("TREND", Shape::kTrend)
      .value("SEASONAL", Shape::kSeasonal)
      .value("REGRESSION", Shape::kRegression);
  nb::class_<Block>(m, "Block")
      .def(nb::init<Shape, int, int, double, double, double, double, bool>(), "shape"_a, "start"_a,
           "size"_a, "decay_per_step"_a, "decay_per_second"_a, "period"_a, "ceiling"_a,
           "has_prior"_a);
  nb::class_<Candidate>(m, "Candidate").def(nb::init<int, double>(), "states"_a, "ratio"_a);
  using Numbers = std::vector<double>;
  nb::class_<Program>(m, "Program")
      .def(nb::init<Family, int, bool, bool, double, double, double, Numbers, Numbers, Numbers,
                    Numbers, Numbers, Numbers, std::vector<Block>, std::vector<Candidate>>(),
           nb::kw_only(), "family"_a, "states"_a, "learns_noise"_a = false, "restartable"_a = false,
           "noise_discount"_a = 1.0, "vague_variance"_a, "warmup"_a, "belief"_a,
           "design"_a = nb::tuple(), "obs_var"_a, "jump"_a = nb::tuple(),
           "transition"_a = nb::tuple(), "state_factor"_a = nb::tuple(), "blocks"_a = nb::tuple(),
           "candidates"_a = nb::tuple());
}

void bind_rows(nb::module_& m) {
  nb::class_<Rows>(m, "Rows")
      .def(nb::init<Program, bool, const std::string&>(), "program"_a, "robust"_a,
           "instruction_set"_a = "")
      .def("__len__", &Rows::size)
      .def_prop_ro("row_size", [](const Rows& rows) { return row_size(rows.spec()); })
      .def_prop_ro("states", [](const Rows& rows) { return rows.spec().states; })
      .def("grow", &Rows::grow)
      .def("update_one", update_one, "value"_a.none(), "time"_a.none())
      .def("run", run, "ids"_a, "values"_a.none(), "times"_a.none(), "arrived"_a.none(),
           "regressors"_a.none(), "outputs"_a.noconvert(), "statuses"_a.noconvert())
      .def("row", [](const Rows& rows, std::size_t id) { return rows.copy(id, 1); })
      .def("dump", dump)
      .def("restore", [](Rows& rows, In<double> saved) {
        const std::size_t count = saved.size() / row_size(rows.spec());
        rows.assign(data_of(saved, count * row_size(rows.spec())), count);
      });
}

template <std::size_t Size>
nb::tuple names(const char* const (&items)[Size]) {
  nb::list list;
  for (const char* item : items) list.append(item);
  return nb::tuple(list);
}

}  // namespace
}  // namespace streamkf

NB_MODULE(_native, m) {
  using namespace streamkf;
  nb::set_leak_warnings(false);  // a filter kept in a global is no leak
  bind_estimate(m);
  bind_program(m);
  bind_rows(m);
  m.def("instruction_sets", instruction_sets);
  m.attr("STATUSES") = names(kStatusNames);
  m.attr("OUTPUTS") = names(kOutputNames);
  m.attr("PUBLIC_OUTPUTS") = kPublicOutputs;
  m.attr("VAGUE") = kVague;
  m.attr("LARGEST_TIME") = kLargestTime;
  m.attr("LARGEST_FIXED_SIZE") = kLargestFixedSize;
}
