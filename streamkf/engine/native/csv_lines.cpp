// Estimates as lines of CSV, for cli/files/printing.py.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string_view.h>

#include <stdexcept>
#include <string>

#include "engine/native/spelling.hpp"

namespace nb = nanobind;

namespace streamkf {
namespace {

using Table = nb::ndarray<const double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

void append_cells(std::string& lines, const Table& table, std::size_t row) {
  char cell[1 + kLongestNumber] = {','};
  for (std::size_t column = 0; column < table.shape(1); ++column)
    lines.append(cell, write_shortest(cell + 1, table(row, column), kCsvSpelling) - cell);
}

// Each line has a name, a row of `figures`, a status and a row of `further`. Nothing is quoted.
nb::bytes csv_lines(const nb::list& names, const Table& figures, const nb::list& statuses,
                    const Table& further) {
  const std::size_t count = names.size();
  if (figures.shape(0) != count || statuses.size() != count || further.shape(0) != count)
    throw std::invalid_argument("a size is wrong");
  std::string lines;
  lines.reserve((figures.size() + further.size()) * kLongestNumber);
  for (std::size_t row = 0; row < count; ++row) {
    lines += nb::cast<std::string_view>(names[row]);
    append_cells(lines, figures, row);
    lines += ',';
    lines += nb::cast<std::string_view>(statuses[row]);
    append_cells(lines, further, row);
    lines += '\n';
  }
  return nb::bytes(lines.data(), lines.size());
}

}  // namespace

void bind_csv_lines(nb::module_& m) { m.def("csv_lines", csv_lines); }

}  // namespace streamkf
