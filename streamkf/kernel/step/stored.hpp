// How a struct of plain doubles names its fields, so that it can be stored and upgraded.
#pragma once

#include <type_traits>

#include "kernel/step/layout.hpp"

// Lists every member, in order. A member that is left out or misplaced fails at the first use.
// `layout` is a template so that only the files that call it have to compile it.
#define STREAMKF_STORED(...)                            \
  template <int = 0>                                    \
  Layout layout() const {                               \
    return layout_of(*this, #__VA_ARGS__, __VA_ARGS__); \
  }

namespace streamkf {

constexpr double kUnknown = __builtin_nan("");

template <class Member>
StoredMember describe(const Member& member) {
  using Item = std::remove_extent_t<Member>;
  StoredMember found{&member, sizeof member, sizeof(Item), std::is_array_v<Member>, nullptr};
  if constexpr (std::is_class_v<Item>) {
    found.item_layout = [](const void* item) { return static_cast<const Item*>(item)->layout(); };
  }
  return found;
}

template <class Whole, class... Members>
[[gnu::cold]] Layout layout_of(const Whole& whole, const char* listed, const Members&... members) {
  return layout_of_members(&whole, sizeof whole, listed, {describe(members)...});
}

}  // namespace streamkf
