// The Python face of the kernel. It checks shapes; streamkf.filters words the errors for users.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cmath>
#include <iterator>
#include <stdexcept>

#include "kernel/auto/habits.hpp"
#include "kernel/bindings/names.hpp"
#include "kernel/step/rows.hpp"
#include "kernel/smoother/tape.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace streamkf {

void bind_fast_update(nb::module_& m);
void bind_model_data(nb::module_& m);
void bind_draws(nb::module_& m);
void bind_python_steps(nb::module_& m);
void bind_evidence(nb::module_& m);
void bind_engine(nb::module_& m);
void bind_json_lines(nb::module_& m);
void bind_csv_lines(nb::module_& m);
void bind_forms(nb::module_& m);
void bind_points(nb::module_& m);
void bind_thinning(nb::module_& m);

namespace {

template <class T>
using In = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
template <class T>
using Out = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

void check_time(double time) {
  if (!(std::fabs(time) > kLargestTime)) return;
  throw std::invalid_argument(
      "a time is infinite or beyond 1e13. Give times in seconds, such as "
      "time.time() returns.");
}

template <class Array>
auto data_of(const Array& array, std::size_t size) -> decltype(array.data()) {
  if (!array.is_valid()) return nullptr;
  if (array.size() != size) throw std::invalid_argument("an array has the wrong size");
  return array.data();
}

Batch batch_of(const Spec& spec, std::size_t count, const In<double>& values,
               const In<double>& times, const In<bool>& arrived, const In<double>& regressors,
               const Out<double>& outputs, const Out<std::uint8_t>& statuses) {
  Batch batch{};
  batch.count = count;
  batch.values = data_of(values, count * spec.series);
  batch.times = data_of(times, count);
  batch.arrived = data_of(arrived, count);
  batch.regressors = data_of(regressors, count * spec.regressors);
  if (spec.regressors && !regressors.is_valid()) throw std::invalid_argument("no regressors");
  if (outputs.ndim() == 0 || outputs.shape(0) > kOutputCount)
    throw std::invalid_argument("outputs");
  batch.output_count = int(outputs.shape(0));
  batch.outputs = data_of(outputs, batch.output_count * count * spec.series);
  batch.statuses = data_of(statuses, batch.output_count ? count * spec.series : 0);
  for (std::size_t i = 0; batch.times && i < count; ++i) check_time(batch.times[i]);
  return batch;
}

void run(Rows& rows, In<std::int64_t> ids, In<double> values, In<double> times, In<bool> arrived,
         In<double> regressors, Out<double> outputs, Out<std::uint8_t> statuses) {
  const bool lone = ids.ndim() == 0 && values.is_valid();
  const std::size_t count = lone ? values.size() / rows.spec().series : ids.size();
  Batch batch = batch_of(rows.spec(), count, values, times, arrived, regressors, outputs, statuses);
  if (batch.output_count == 0) throw std::invalid_argument("outputs");
  batch.ids = ids.data();
  batch.lone = lone;
  nb::gil_scoped_release release;
  rows.run(batch);
}

using Owned = nb::ndarray<nb::numpy, double>;

Owned owned(std::vector<double> numbers, std::size_t width) {
  auto* kept = new std::vector<double>(std::move(numbers));
  const nb::capsule owner(kept, [](void* p) noexcept { delete static_cast<decltype(kept)>(p); });
  return Owned(kept->data(), {width ? kept->size() / width : 0, width}, owner);
}

nb::tuple trace(Rows& rows, std::int64_t id, In<double> values, In<double> times, In<bool> arrived,
                In<double> regressors, In<double> noise_ratios, Out<double> outputs,
                Out<std::uint8_t> statuses, Out<double> logliks, Out<double> records, Depth depth) {
  const Spec& spec = rows.spec();
  const std::size_t count = values.size() / spec.series;
  Batch batch = batch_of(spec, count, values, times, arrived, regressors, outputs, statuses);
  if (spec.law >= Law::kMultinomial && depth > Depth::kStates) {
    throw std::invalid_argument("this law has no links");
  }
  const TapeLayout layout(spec, depth);
  std::vector<double> open;
  Trace trace{};
  trace.noise_ratios = data_of(noise_ratios, count);
  trace.logliks = data_of(logliks, count);
  trace.tape = depth == Depth::kNone ? nullptr : data_of(records, count * layout.width);
  trace.depth = depth;
  trace.sink = &open;
  trace.add_open_record = [](void* sink, const double* record, std::size_t width) {
    auto& all = *static_cast<std::vector<double>*>(sink);
    all.insert(all.end(), record, record + width);
  };
  batch.ids = &id;
  batch.lone = true;
  batch.trace = &trace;
  {
    nb::gil_scoped_release release;
    rows.run(batch);
  }
  return nb::make_tuple(trace.loglik, trace.diffuse_steps,
                        owned(std::move(open), layout.open_width));
}

nb::tuple snapshot(const Rows& rows, std::size_t id) {
  const TapeLayout layout(rows.spec(), Depth::kStates);
  std::vector<double> record, open;
  rows.snapshot(id, record, open);
  return nb::make_tuple(owned(record, layout.width), owned(open, layout.open_width));
}

// `lone` asks for a model that is no mixture.
Tape tape_of(const Spec& spec, Depth depth, const In<double>& records, const In<double>& open,
             bool enough, bool lone) {
  const TapeLayout layout(spec, depth);
  const std::size_t count = records.shape(0), open_count = open.shape(0);
  if (!enough || (lone && layout.members.size() > 1) || !count || open_count > count ||
      (open_count && !spec.unknowns) || (spec.length && spec.series > 1 && count > spec.length)) {
    throw std::invalid_argument("the tape does not hold that");
  }
  return {depth, data_of(records, count * layout.width),
          data_of(open, open_count * layout.open_width), count, open_count};
}

void smooth_backward(const Rows& rows, Depth depth, In<double> records, In<double> open,
                     std::size_t lag, Out<double> mean, Out<double> cov, Out<double> signal,
                     Out<double> noise, Out<double> shock_mean, Out<double> shock_cov,
                     Out<double> lag_cov) {
  const Spec& spec = rows.spec();
  const bool shocks = shock_mean.is_valid();
  const Depth needed = shocks ? Depth::kShocks : lag ? Depth::kLinks : Depth::kStates;
  const bool enough = depth >= needed && shocks == shock_cov.is_valid();
  const Tape tape = tape_of(spec, depth, records, open, enough, shocks || lag_cov.is_valid());
  const std::size_t states = tape.count * spec.states, readings = tape.count * spec.series;
  double* signals = data_of(signal, 2 * readings);
  const SmoothedMoments out{data_of(mean, states),
                            data_of(cov, states * spec.states),
                            signals,
                            signals ? signals + readings : nullptr,
                            data_of(noise, tape.count),
                            data_of(shock_mean, states),
                            data_of(shock_cov, states * spec.states),
                            data_of(lag_cov, states * spec.states)};
  nb::gil_scoped_release release;
  scalar::smooth_backward(spec, tape, lag, out);
}

void fix_point(const Rows& rows, Depth depth, In<double> records, In<double> open,
               std::size_t first, Out<double> means, Out<double> covs) {
  const Spec& spec = rows.spec();
  const bool enough = depth == Depth::kLinks && first < records.shape(0);
  const Tape tape = tape_of(spec, depth, records, open, enough, true);
  const std::size_t size = (tape.count - first) * spec.states;
  scalar::fix_point(spec, tape, first, data_of(means, size), data_of(covs, size * spec.states));
}

void draw_errors(const Rows& rows, Depth depth, In<double> records, In<double> open,
                 In<double> normals, Out<double> paths) {
  const Spec& spec = rows.spec();
  const Tape tape = tape_of(spec, depth, records, open, depth == Depth::kLinks, true);
  const std::size_t draws = normals.shape(0), size = tape.count * spec.states;
  const double* given = data_of(normals, draws * (size + spec.unknowns));
  double* out = data_of(paths, draws * size);
  nb::gil_scoped_release release;
  scalar::draw_errors(spec, tape, draws, given, out);
}

// Stacks (count, size, size) and (count, rows, size). Returns the first flaw, and where it is.
std::pair<Flaw, std::size_t> factorise(In<double> covs, In<double> selections,
                                       Out<double> factors) {
  const std::size_t count = covs.shape(0), size = covs.shape(1);
  const std::size_t rows = selections.is_valid() ? selections.shape(1) : size;
  const std::size_t packed = rows * (rows + 1) / 2;
  const double* cov = data_of(covs, count * size * size);
  const double* selection = data_of(selections, count * rows * size);
  double* factor = data_of(factors, count * packed);
  for (std::size_t i = 0; i < count; ++i) {
    const Flaw flaw = scalar::factorise(cov + i * size * size, int(size),
                                        selection ? selection + i * rows * size : nullptr,
                                        int(rows), factor + i * packed);
    if (flaw != Flaw::kNone) return {flaw, i};
  }
  return {Flaw::kNone, 0};
}

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "saved rows are little-endian");

nb::bytes dump(const Rows& rows, std::size_t first, std::size_t count) {
  const std::vector<double> copy = rows.copy(first, count);
  return nb::bytes(copy.data(), copy.size() * sizeof(double));
}

void restore(Rows& rows, std::size_t first, nb::bytes saved) {
  const std::size_t size = row_size(rows.spec());
  if (saved.size() % (size * sizeof(double))) throw std::invalid_argument("not whole rows");
  std::vector<double> aligned(saved.size() / sizeof(double));
  std::copy_n(saved.c_str(), saved.size(), reinterpret_cast<char*>(aligned.data()));
  rows.assign(first, aligned.data(), aligned.size() / size);
}

// Whether a default model's stream switches, whether it counts, and its floor and ceiling.
nb::tuple guessed(const Rows& rows, std::size_t id) {
  if (!rows.spec().habits_size) throw std::invalid_argument("only the default model guesses");
  std::vector<double> row = rows.copy(id, 1);
  const auto [switches, counts, low, high] =
      Habits::of(rows.spec(), row.data()).guessed(rows.spec());
  return nb::make_tuple(switches, counts, low, high);
}

void bind_rows(nb::module_& m) {
  const auto wanted = [](const char* name) { return nb::arg(name).noconvert() = nb::none(); };
  nb::enum_<Depth>(m, "Depth")
      .value("NONE", Depth::kNone)
      .value("STATES", Depth::kStates)
      .value("LINKS", Depth::kLinks)
      .value("SHOCKS", Depth::kShocks);
  nb::class_<Rows>(m, "Rows")
      .def(nb::init<ModelData, bool, const std::string&>(), "model"_a, "robust"_a,
           "instruction_set"_a = "")
      .def("__len__", &Rows::size)
      .def_prop_ro("layout", &Rows::layout)
      .def_prop_ro("initial",
                   [](const Rows& rows) {
                     return nb::bytes(rows.spec().initial, row_size(rows.spec()) * sizeof(double));
                   })
      .def_prop_ro("tape_dof",
                   [](const Rows& rows) {
                     return TapeLayout(rows.spec(), Depth::kStates).members[0].noise + kNoiseDof;
                   })
      .def_prop_ro("states", [](const Rows& rows) { return rows.spec().states; })
      .def_prop_ro("series", [](const Rows& rows) { return rows.spec().series; })
      .def_prop_ro("unknowns", [](const Rows& rows) { return rows.spec().unknowns; })
      .def_prop_ro("is_quick", &Rows::is_quick)
      .def("grow", &Rows::grow)
      .def("run", run, "ids"_a, "values"_a.none(), "times"_a.none(), "arrived"_a.none(),
           "regressors"_a.none(), "outputs"_a.noconvert(), "statuses"_a.noconvert())
      .def("tape_width",
           [](const Rows& rows, Depth depth) { return TapeLayout(rows.spec(), depth).width; })
      .def("trace", trace, "id"_a, "values"_a, "times"_a.none(), "arrived"_a.none(),
           "regressors"_a.none(), "noise_ratios"_a.none(), "outputs"_a.noconvert(),
           "statuses"_a.noconvert(), "logliks"_a.noconvert().none(), "tape"_a.noconvert(),
           "depth"_a)
      .def("inflate", &Rows::inflate)
      .def("allow_guesses", &Rows::allow_guesses)
      .def("set_tail", &Rows::set_tail)
      .def("guessed", guessed)
      .def("snapshot", snapshot)
      .def("smooth_backward", smooth_backward, "depth"_a, "records"_a, "open"_a, "lag"_a,
           nb::kw_only(), wanted("mean"), wanted("cov"), wanted("signal"), wanted("noise"),
           wanted("shock_mean"), wanted("shock_cov"), wanted("lag_cov"))
      .def("fix_point", fix_point)
      .def("draw_errors", draw_errors)
      .def("dump", dump)
      .def("restore", restore)
      .def("reset", [](Rows& rows, std::size_t id) { rows.assign(id, nullptr, 1); });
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
  bind_model_data(m);
  bind_rows(m);
  bind_draws(m);
  bind_python_steps(m);
  bind_evidence(m);
  bind_engine(m);
  bind_json_lines(m);
  bind_csv_lines(m);
  bind_forms(m);
  bind_points(m);
  bind_thinning(m);
  m.def("instruction_sets", instruction_sets);
  m.def("factorise", factorise, "covs"_a, "selections"_a.none(), "factors"_a.noconvert());
  m.attr("STATUSES") = names(kStatusNames);
  bind_fast_update(m);
  m.attr("OUTPUTS") = names(kOutputNames);
  m.attr("PUBLIC_OUTPUTS") = int(kPublicOutputs);
  m.attr("CLOCK_LAYOUT") = clock_layout();
  m.attr("TAPE_DESIGN") = TapeLayout::kDesign;
  nb::dict guesses;
  guesses["codes"] = int(kGuessCodes);
  guesses["switches"] = int(kGuessSwitches);
  guesses["bounds"] = int(kGuessBounds);
  guesses["counter"] = int(kGuessCounter);
  m.attr("GUESSES") = guesses;
  m.attr("VAGUE") = kVague;
  m.attr("LARGEST_TIME") = kLargestTime;
  m.attr("LARGEST_FIXED_SIZE") = kLargestFixedSize;
}
