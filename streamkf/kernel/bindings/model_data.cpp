// How Python describes a model to the kernel. rows.cpp checks what it says.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <stdexcept>

#include "kernel/step/rows.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace streamkf {
namespace {

template <class Field>
void assign(Field& field, nb::handle value) {
  field = nb::cast<Field>(value);
}

// An array of any shape is taken in C order.
void assign(std::vector<double>& field, nb::handle value) {
  if (nb::isinstance<nb::list>(value) || nb::isinstance<nb::tuple>(value)) {
    field = nb::cast<std::vector<double>>(value);
  } else {
    const auto array = nb::cast<nb::ndarray<const double, nb::c_contig, nb::device::cpu>>(value);
    field.assign(array.data(), array.data() + array.size());
  }
}

ModelData model_data_of(const nb::kwargs& given) {
  ModelData model;
  const auto take = [&](const char* name, auto& field) {
    if (given.contains(name)) assign(field, given[name]);
    return given.contains(name) ? 1 : 0;
  };
#define FIELD(name) take(#name, model.name)
  const std::size_t used =
      FIELD(family) + FIELD(states) + FIELD(series) + FIELD(learns_noise) + FIELD(restartable) +
      FIELD(noise_discount) + FIELD(vague_variance) + FIELD(warmup) + FIELD(belief) +
      FIELD(design) + FIELD(obs_var) + FIELD(jump) + FIELD(transition) + FIELD(state_factor) +
      FIELD(blocks) + FIELD(candidates) + FIELD(member_names) + FIELD(noiseless) +
      FIELD(diffuse_units) + FIELD(length) + FIELD(obs_factor) + FIELD(collapse_basis) +
      FIELD(collapse_design) + FIELD(collapse_constant) + FIELD(inputs) + FIELD(window) +
      FIELD(law) + FIELD(law_size) + FIELD(given_trials);
#undef FIELD
  if (used != given.size()) throw std::invalid_argument("a model has no such field");
  return model;
}

}  // namespace

void bind_model_data(nb::module_& m) {
  nb::enum_<Family>(m, "Family")
      .value("COMPONENTS", Family::kComponents)
      .value("MATRICES", Family::kMatrices)
      .value("MIXTURE", Family::kMixture)
      .value("SPLINE", Family::kSpline)
      .value("WINDOW", Family::kWindow)
      .value("GENERALISED", Family::kGeneralised);
  nb::enum_<Law>(m, "Law")
      .value("POISSON", Law::kPoisson)
      .value("BINOMIAL", Law::kBinomial)
      .value("GAMMA", Law::kGamma)
      .value("BETA", Law::kBeta)
      .value("NEGATIVE_BINOMIAL", Law::kNegativeBinomial)
      .value("MULTINOMIAL", Law::kMultinomial)
      .value("POWER_POISSON", Law::kPowerPoisson)
      .value("POWER_EXPONENTIAL", Law::kPowerExponential);
  nb::enum_<Shape>(m, "Shape")
      .value("LEVEL", Shape::kLevel)
      .value("TREND", Shape::kTrend)
      .value("SEASONAL", Shape::kSeasonal)
      .value("REGRESSION", Shape::kRegression);
  nb::enum_<Flaw>(m, "Flaw")
      .value("NONE", Flaw::kNone)
      .value("ASYMMETRIC", Flaw::kAsymmetric)
      .value("INDEFINITE", Flaw::kIndefinite);
  nb::class_<Block>(m, "Block")
      .def(nb::init<Shape, int, int, double, double, double, double, bool, bool, bool>(), "shape"_a,
           "start"_a, "size"_a, "decay_per_step"_a, "decay_per_second"_a, "period"_a, "ceiling"_a,
           "has_prior"_a, "adaptive"_a, "lagged"_a);
  nb::class_<Candidate>(m, "Candidate")
      .def(nb::init<int, double, double, bool, double>(), "states"_a, "ratio"_a, "fading"_a = 0.0,
           "daily"_a = false, "first_weight"_a = 0.0);
  nb::class_<ModelData>(m, "ModelData")
      .def("__init__", [](ModelData* self, const nb::kwargs& given) {
        new (self) ModelData(model_data_of(given));
      });
}

}  // namespace streamkf
