#include "kernel/step/layout.hpp"

#include <sstream>
#include <stdexcept>

#include "kernel/auto/habits.hpp"
#include "kernel/step/rows.hpp"

namespace streamkf {
namespace {

void add_within(Layout& layout, const std::string& name, const Layout& inner) {
  for (const auto& [field, size] : inner) layout.push_back({name + "." + field, size});
}

// Adds a field that reaches from the end of the layout so far up to `stop`.
void extend_to(Layout& layout, const std::string& name, int stop) {
  for (const auto& field : layout) stop -= field.second;
  if (stop > 0) layout.push_back({name, stop});
}

// Adds the fields of an enum in spec.hpp, given each one's name and place. They start at `start`.
void add_fields(Layout& layout, const std::string& prefix, int start, int size, Layout places) {
  places.push_back({"", size});
  for (std::size_t i = 0; i + 1 < places.size(); ++i) {
    extend_to(layout, prefix + places[i].first, start + places[i + 1].second);
  }
}

void add_filter(Layout& layout, const std::string& prefix, int states) {
  layout.insert(layout.end(), {{prefix + "noise", kNoiseSize},
                               {prefix + "mean", states},
                               {prefix + "factor", factor_size(states) - states}});
}

void add_clock(Layout& layout, int start) {
  add_fields(layout, "clock.", start, kClockSize,
             {{"last_time", kLastTime},
              {"interval", kInterval},
              {"sampled_at", kSampledAt},
              {"unsampled", kUnsampled},
              {"samples", kSamples},
              {"window", kWindow},
              {"recent_times", kRecentTimes},
              {"recent_values", kRecentValues}});
}

}  // namespace

Layout layout_of_members(const void* whole, std::size_t bytes, const char* listed,
                         std::initializer_list<StoredMember> members) {
  Layout layout;
  std::istringstream names(listed);
  const char* next = static_cast<const char*>(whole);
  for (const StoredMember& member : members) {
    if (member.start != next) throw std::logic_error(listed);
    std::string name;
    names >> name;
    name.erase(name.find_last_not_of("_,") + 1);
    if (!member.item_layout) layout.push_back({name, int(member.bytes / sizeof(double))});
    for (std::size_t k = 0; member.item_layout && k * member.item_bytes < member.bytes; ++k) {
      add_within(layout, member.is_array ? name + "." + std::to_string(k) : name,
                 member.item_layout(next + k * member.item_bytes));
    }
    next += member.bytes;
  }
  if (next != static_cast<const char*>(whole) + bytes) throw std::logic_error(listed);
  return layout;
}

Layout clock_layout() {
  Layout layout;
  add_clock(layout, 0);
  return layout;
}

Layout row_layout(const Spec& spec, const ModelData& model) {
  Layout layout{{"taken", 1}};
  for (int k = 0; k < spec.candidate_count; ++k) {
    layout.push_back({model.member_names[k] + ".weight", 1});
    add_filter(layout, model.member_names[k] + ".", spec.candidates[k].states);
  }
  if (spec.family == Family::kMixture) {
    add_fields(layout, "", kFiltersStart + spec.members_size, kMixtureFields,
               {{"stretch", kStretch},
                {"last_value", kLastValue},
                {"was_held", kWasHeld},
                {"last_value_advantage", kLastValueAdvantage},
                {"cycle.age", kCycleAge},
                {"cycle.level", kCycleLevel},
                {"cycle.error", kCycleError},
                {"cycle.terms", kCycleTerms}});
  } else {
    add_filter(layout, "", spec.states);
    extend_to(layout, "extras", kFiltersStart + int(model.belief.size()));
  }
  extend_to(layout, "padding", spec.belief_size);
  add_clock(layout, spec.belief_size);
  add_fields(layout, "guard.", guard_offset(spec), kGuardFields,
             {{"previous", kPrevious},
              {"resolution", kResolution},
              {"ties", kTies},
              {"run", kRun},
              {"trouble", kTrouble},
              {"steady", kSteady}});
  if (spec.settles) layout.push_back({"settling_wait", 1});
  extend_to(layout, "guard.padding", start_offset(spec));
  if (spec.habits_size) add_within(layout, "habits", Habits().layout());
  extend_to(layout, spec.habits_size ? "habits.padding" : "diffuse_start", row_size(spec));
  return layout;
}

}  // namespace streamkf
