// What the default model learns of a stream beside its filters: error codes, switches, a floor and
// a ceiling, whether it counts, and how it goes on over hours and days.
//
// This is the end of the stream's row. It branches too much for lanes, so it runs before and after
// each step, one stream at a time, and is compiled once. Only a code changes what the filters see.
#pragma once

#include "kernel/auto/codes.hpp"
#include "kernel/auto/counter.hpp"
#include "kernel/auto/floor.hpp"
#include "kernel/auto/forecaster.hpp"
#include "kernel/auto/switches.hpp"

namespace streamkf {

// The guesses that hold for a stream now, for those who describe it.
struct Guessed {
  bool switches, counts;
  double floor, ceiling;
};

class Habits {
 public:
  STREAMKF_STORED(waited_, followed_, sd_, recent_, switches_, floor_, ceiling_, counter_, codes_,
                  forecaster_)

  static Habits& of(const Spec& spec, double* row) {
    return *reinterpret_cast<Habits*>(row + habits_offset(spec));
  }
  // The two runs of doubles that every reading touches: from the start, and around the
  // forecaster's.
  static constexpr int busy_size() {
    return (sizeof(Habits) - sizeof(Forecaster)) / sizeof(double);
  }
  static constexpr int busy_forecaster() { return busy_size() + Forecaster::kBusyStart; }

  bool is_code(double value) const { return codes_.is_code(value, recent_); }
  // Learns from a reading that the filters have had, and corrects what they made of it.
  void observe(const Spec& spec, const double* row, const Outcome& outcome);
  // Corrects the filters' forecast for so many seconds after their last step.
  void forecast(const Spec& spec, const double* row, double seconds, const Outcome& outcome) const;

  Guessed guessed(const Spec& spec) const {
    return {spec.guesses & kGuessSwitches && switches_.look_like_a_load(),
            spec.guesses & kGuessCounter && counter_.is_counter(), as_floor(spec, floor_.firm()),
            as_ceiling(spec, -ceiling_.firm())};
  }

 private:
  // The vote for a ceiling also settles on the night's zero, and that for a floor on a stuck value.
  double as_floor(const Spec& spec, double voted) const {
    return spec.guesses & kGuessBounds && codes_.is_lowest(voted) ? voted : -INFINITY;
  }
  double as_ceiling(const Spec& spec, double voted) const {
    return spec.guesses & kGuessBounds && codes_.is_highest(voted) ? voted : INFINITY;
  }

  // These count their seconds from the last real reading.
  bool predict(const Spec& spec, const double* row, double seconds, const Outcome& outcome) const;
  void extrapolate(const Spec& spec, const double* row, double seconds,
                   const Outcome& outcome) const;
  void learn(const Spec& spec, const double* row, double seconds, double half_width,
             const Outcome& outcome);
  void show(const Spec& spec, double believed, const Outcome& outcome) const;

  double waited_ = 0;           // seconds of missing readings and codes since the last real one
  double followed_ = kUnknown;  // the estimate, while it is a reading and not the filters' mean
  double sd_ = 0;               // of the last estimate
  Recent recent_;
  Switches switches_;
  Floor floor_, ceiling_;
  Counter counter_;
  ErrorCodes codes_;
  Forecaster forecaster_;
};

}  // namespace streamkf
