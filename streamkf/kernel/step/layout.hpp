// Layouts: the name and size of each field in a run of stored doubles. Python reads and upgrades
// stored rows by these names, so a field that changes its meaning must change its name.
#pragma once

#include <string>
#include <utility>
#include <vector>

namespace streamkf {

using Layout = std::vector<std::pair<std::string, int>>;

struct ModelData;
struct Spec;

Layout clock_layout();
Layout row_layout(const Spec&, const ModelData&);

}  // namespace streamkf
