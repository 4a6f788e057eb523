// Estimates as lines of JSON, straight from a batch's rows. The bytes are those that msgspec writes
// for an Estimate of engine/records.py.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <cstring>
#include <string_view>

#include "engine/native/batch.hpp"
#include "engine/native/spelling.hpp"
#include "kernel/bindings/names.hpp"

namespace nb = nanobind;

namespace streamkf {
namespace {

constexpr std::size_t kLongestLine = 512;  // Its keys and numbers, without its name and unit.

char* write_number(char* out, double number) { return write_shortest(out, number, kJsonSpelling); }

// A name or a unit, without its quotes. `encode` escapes the few that need it.
class Text {
 public:
  Text(nb::handle text, const nb::callable& encode) {
    Py_ssize_t size;
    const char* data = PyUnicode_AsUTF8AndSize(text.ptr(), &size);
    if (!data) throw nb::python_error();
    view = {data, static_cast<std::size_t>(size)};
    const auto is_special = [](unsigned char c) { return c < ' ' || c == '"' || c == '\\'; };
    if (std::none_of(view.begin(), view.end(), is_special)) return;
    const nb::bytes quoted = nb::cast<nb::bytes>(encode(text));
    view = std::string_view(quoted.c_str(), quoted.size()).substr(1, quoted.size() - 2);
    escaped_ = quoted;
  }

  std::string_view view;

 private:
  nb::object escaped_;
};

char* write_estimate(char* out, const BatchRow& row, const Text& name, const Text& unit) {
  if (!(row.status >= 0 && row.status < std::size(kStatusNames)))
    throw std::invalid_argument("a status is wrong");
  out = write(write(out, R"({"type":"estimate","stream":")"), name.view);
  out = write_number(write(out, R"(","time":)"), row.time);
  out = write_number(write(out, R"(,"value":)"), row.value);
  out = write_number(write(out, R"(,"mean":)"), row.outputs[kMean]);
  out = write_number(write(out, R"(,"sd":)"), row.outputs[kSd]);
  out = write_number(write(out, R"(,"rate":)"), row.outputs[kRate]);
  out = write_number(write(out, R"(,"forecast":)"), row.outputs[kPredicted]);
  out = write_number(write(out, R"(,"lower":)"), row.outputs[kLower]);
  out = write_number(write(out, R"(,"upper":)"), row.outputs[kUpper]);
  out = write(write(out, R"(,"status":")"), kStatusNames[static_cast<int>(row.status)]);
  if (!unit.view.empty()) out = write(write(out, R"(","unit":")"), unit.view);
  out = write_number(write(out, R"(","noise":)"), row.outputs[kNoise]);
  return write(out, "}\n");
}

nb::bytes json_lines(const nb::list& names, const nb::list& units,
                     nb::ndarray<const double, nb::c_contig, nb::device::cpu> rows,
                     const nb::callable& encode) {
  const std::size_t count = names.size(), width = count ? rows.size() / count : 0;
  if (units.size() != count || (count && width * sizeof(double) < sizeof(BatchRow)))
    throw std::invalid_argument("a size is wrong");
  std::string lines;
  lines.reserve(count * kLongestLine);
  std::vector<char> line;
  for (std::size_t i = 0; i < count; ++i) {
    const Text name(names[i], encode), unit(units[i], encode);
    line.resize(std::max(line.size(), kLongestLine + name.view.size() + unit.view.size()));
    const auto& row = *reinterpret_cast<const BatchRow*>(rows.data() + i * width);
    lines.append(line.data(), write_estimate(line.data(), row, name, unit) - line.data());
  }
  return nb::bytes(lines.data(), lines.size());
}

}  // namespace

void bind_json_lines(nb::module_& m) { m.def("json_lines", json_lines); }

}  // namespace streamkf
