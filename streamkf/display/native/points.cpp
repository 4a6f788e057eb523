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

// Appends each point to the bytearray that `buffers` has for its name. Returns the names whose
// buffers are then over `most_bytes`, and the places of those that have none.
nb::tuple append_points(const nb::list& names, Points points, const nb::dict& buffers,
                        std::size_t most_bytes) {
  if (points.shape(0) != names.size()) throw std::invalid_argument("a size is wrong");
  // Each buffer lies elsewhere in memory. In passes of their own, their fetches overlap.
  std::vector<std::pair<std::size_t, PyObject*>> found;
  nb::list overfull, left;
  for (std::size_t i = 0; i < points.shape(0); ++i) {
    if (PyObject* buffer = PyDict_GetItem(buffers.ptr(), PyList_GetItem(names.ptr(), i))) {
      __builtin_prefetch(buffer);
      found.emplace_back(i, buffer);
    } else {
      left.append(i);
    }
  }
  for (const auto& [place, buffer] : found) {
    if (!PyByteArray_Check(buffer)) throw nb::type_error("a buffer is no bytearray");
    __builtin_prefetch(PyByteArray_AsString(buffer) + PyByteArray_Size(buffer) + sizeof(Point));
  }
  const Point* all = reinterpret_cast<const Point*>(points.data());
  for (const auto& [place, buffer] : found) {
    const std::size_t size = PyByteArray_Size(buffer);
    if (PyByteArray_Resize(buffer, size + sizeof(Point))) throw nb::python_error();
    std::memcpy(PyByteArray_AsString(buffer) + size, all + place, sizeof(Point));
    if (size >= most_bytes) overfull.append(names[place]);
  }
  return nb::make_tuple(overfull, left);
}

}  // namespace

void bind_points(nb::module_& m) {
  m.def("merge_points", merge_points);
  m.def("append_points", append_points);
}

}  // namespace streamkf
