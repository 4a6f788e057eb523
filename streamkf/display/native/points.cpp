// The two steps of a chart that every reading takes. display/points.py says what a point is.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cmath>
#include <cstring>
#include <vector>

namespace nb = nanobind;

namespace streamkf {
namespace {

struct Point {
  double time, low, high, mean, sd, outlier, count;
};

using Points = nb::ndarray<const double, nb::shape<-1, sizeof(Point) / sizeof(double)>,
                           nb::c_contig, nb::device::cpu>;
using Keys = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

// The mean, the least and the greatest of a column's finite numbers. NaN if it has none.
struct Summary {
  double sum = 0, weight = 0, least = NAN, greatest = NAN;

  Summary(const Point* first, const Point* last, double Point::*column) {
    for (const Point* point = first; point != last; ++point) {
      const double number = point->*column;
      if (!std::isfinite(number)) continue;
      sum += number * point->count;
      weight += point->count;
      if (!(least <= number)) least = number;
      if (!(greatest >= number)) greatest = number;
    }
  }
  double mean() const { return sum / weight; }
};

Point merged(const Point* first, const Point* last) {
  const auto of = [&](double Point::*column) { return Summary(first, last, column); };
  const double mean = of(&Point::mean).mean();
  const Summary outliers = of(&Point::outlier);
  const bool is_above = outliers.greatest - mean > mean - outliers.least;
  return {of(&Point::time).mean(),   of(&Point::low).least,
          of(&Point::high).greatest, mean,
          of(&Point::sd).mean(),     is_above ? outliers.greatest : outliers.least,
          of(&Point::count).weight};
}

// One point for each run of points that have the same key.
nb::bytes merge_points(Points points, Keys keys) {
  const std::size_t count = points.shape(0);
  if (keys.size() != count) throw std::invalid_argument("a size is wrong");
  const Point* all = reinterpret_cast<const Point*>(points.data());
  std::vector<Point> runs;
  for (std::size_t start = 0, stop = 1; start < count; start = stop++) {
    while (stop < count && keys(stop) == keys(start)) ++stop;
    runs.push_back(merged(all + start, all + stop));
  }
  return nb::bytes(runs.data(), runs.size() * sizeof(Point));
}

// Appends each point to the bytearray that `buffers` has for its name, if there is one.
// Returns the names of those that it has appended to while they held `most_bytes` or more.
nb::list append_points(const nb::list& names, Points points, const nb::dict& buffers,
                       std::size_t most_bytes) {
  if (points.shape(0) != names.size()) throw std::invalid_argument("a size is wrong");
  nb::list overfull;
  const Point* next = reinterpret_cast<const Point*>(points.data());
  for (const nb::handle name : names) {
    const Point* point = next++;
    const nb::handle found = PyDict_GetItem(buffers.ptr(), name.ptr());
    if (!found.is_valid()) continue;
    nb::bytearray buffer = nb::cast<nb::bytearray>(found);
    const std::size_t size = buffer.size();
    buffer.resize(size + sizeof(Point));
    std::memcpy(static_cast<char*>(buffer.data()) + size, point, sizeof(Point));
    if (size >= most_bytes) overfull.append(name);
  }
  return overfull;
}

}  // namespace

void bind_points(nb::module_& m) {
  m.def("merge_points", merge_points);
  m.def("append_points", append_points);
}

}  // namespace streamkf
