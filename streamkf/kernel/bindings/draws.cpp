// The loops of a particle filter that NumPy can't run in one pass.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <numeric>
#include <stdexcept>

#include "kernel/math/special.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace streamkf {
namespace {

using In = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

constexpr int kTailPart = 20;            // The last twentieth of the draws are too few to count.
constexpr double kLeastTailScale = 0.3;  // Sds, for a tail whose draws are all alike.
constexpr double kRounding = 1e-12;      // So that a fortieth of 1,000 draws is 25, and not 24.
constexpr double kTiny = 1e-300, kFarthest = 1e6;  // A scale, and scales: they keep a score finite.

// Systematic resampling. Each particle marks where its copies start, and a running maximum fills in
// the rest, so that no branch depends on the weights.
void resample(In weights, double offset, nb::ndarray<std::int64_t, nb::c_contig> chosen) {
  const std::size_t count = chosen.size(), size = weights.size();
  std::int64_t* out = chosen.data();
  std::fill_n(out, count, 0);
  double reach = offset;
  for (std::size_t i = 0; i < size && reach >= 0 && reach < count; ++i) {
    out[std::size_t(reach)] = i;
    reach += count * weights.data()[i];
  }
  for (std::size_t i = 1; i < count; ++i) out[i] = std::max(out[i], out[i - 1]);
}

// The mean and sd of sorted draws, the interval with the share `outside` beyond each end, and y's
// normal score. For that score the tails are exponential.
nb::tuple describe_draws(In sorted, double y, double outside) {
  const std::size_t count = sorted.size(), tail = count / kTailPart;
  if (!(outside >= 0 && outside < 0.5)) throw std::invalid_argument("no share of the draws");
  const int left_out = int(count * outside * (1 + kRounding));
  if (tail == 0) throw std::invalid_argument("too few draws");
  const double *first = sorted.data(), *stop = first + count;
  const double mean = std::reduce(first, stop) / count;
  const auto square = [mean](double draw) { return (draw - mean) * (draw - mean); };
  const double sd = std::sqrt(std::transform_reduce(first, stop, 0.0, std::plus(), square) / count);

  const auto [low, high] = std::equal_range(first, stop, y);
  double score = special::score_of(std::log(0.5 * ((low - first) + (high - first)) / count), -1);
  const double side = y > mean ? 1 : -1, edge = y > mean ? stop[-1 - int(tail)] : first[tail];
  if (side * (y - edge) > 0) {
    const double* start = y > mean ? stop - tail : first;
    const double excess = side * (std::reduce(start, start + tail) / tail - edge);
    const double scale = std::max({excess, kLeastTailScale * sd, kTiny});
    const double beyond = std::min(side * (y - edge) / scale, kFarthest);
    score = special::score_of(std::log(1.0 / kTailPart) - beyond, side);
  }
  return nb::make_tuple(mean, sd, first[left_out], stop[-1 - left_out], std::isnan(y) ? y : score);
}

}  // namespace

void bind_draws(nb::module_& m) {
  m.def("resample", resample, "weights"_a, "offset"_a, "chosen"_a.noconvert());
  m.def("describe_draws", describe_draws);
}

}  // namespace streamkf
