// Layouts: the name and size of each field in a run of stored doubles. Python reads and upgrades
// stored rows by these names, so a field that changes its meaning must change its name.
#pragma once

#include <initializer_list>
#include <string>
#include <utility>
#include <vector>

namespace streamkf {

using Layout = std::vector<std::pair<std::string, int>>;

// A member of a stored struct: doubles, or one or more structs that have a layout of their own.
struct StoredMember {
  const void* start;
  std::size_t bytes, item_bytes;
  bool is_array;
  Layout (*item_layout)(const void* item);  // null for doubles
};

// Of a struct whose members have these names, with commas between. They must fill it, in order.
Layout layout_of_members(const void* whole, std::size_t bytes, const char* listed,
                         std::initializer_list<StoredMember> members);

struct ModelData;
struct Spec;

Layout clock_layout();
Layout row_layout(const Spec&, const ModelData&);

}  // namespace streamkf
