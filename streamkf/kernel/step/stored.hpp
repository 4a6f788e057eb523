// How a struct of plain doubles names its fields, so that it can be stored and upgraded.
#pragma once

#include <sstream>
#include <stdexcept>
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

[[gnu::cold]] inline void add_within(Layout& layout, const std::string& name, const Layout& inner) {
  for (const auto& [field, size] : inner) layout.push_back({name + "." + field, size});
}

template <class Whole, class... Members>
[[gnu::cold]] Layout layout_of(const Whole& whole, const char* listed, const Members&... members) {
  Layout layout;
  std::istringstream names(listed);
  const char* next = reinterpret_cast<const char*>(&whole);
  const auto add = [&](const auto& member) __attribute__((cold)) {
    if (static_cast<const void*>(&member) != next) throw std::logic_error(listed);
    next += sizeof member;
    std::string name;
    names >> name;
    name.erase(name.find_last_not_of("_,") + 1);
    using Member = std::remove_reference_t<decltype(member)>;
    if constexpr (std::is_class_v<Member>) {
      add_within(layout, name, member.layout());
    } else if constexpr (std::is_class_v<std::remove_extent_t<Member>>) {
      for (const auto& item : member)
        add_within(layout, name + "." + std::to_string(&item - member), item.layout());
    } else {
      layout.push_back({name, int(sizeof member) / int(sizeof(double))});
    }
  };
  (add(members), ...);
  if (static_cast<const void*>(&whole + 1) != next) throw std::logic_error(listed);
  return layout;
}

}  // namespace streamkf
