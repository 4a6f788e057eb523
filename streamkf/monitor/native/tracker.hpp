// The running means and counts from which a stream's features are made.
#pragma once

#include "kernel/auto/recent.hpp"
#include "monitor/native/bars.hpp"

namespace streamkf {

// What the detector of format 1 had learnt of a stream. It stands in for a history after an
// upgrade.
struct Inheritance {
  double readings = 0, seconds = 0, mean = 0, variance = 0, largest_deviation = 0;
  double largest_error = 0, error_variance = 0, last = 0;
  STREAMKF_STORED(readings, seconds, mean, variance, largest_deviation, largest_error,
                  error_variance, last)
};

class Tracker {
 public:
  STREAMKF_STORED(readings_, age_, time_, interval_, origin_, total_, round_step_, last_, earlier_,
                  middle_, quick_, medium_, slow_, off_profile_, roughness_, unchanged_, spell_,
                  switching_, since_zeros_, usual_error_, levels_)

  // Takes a reading, and gives all its features but those of its peers. The slow means take it only
  // if it `teaches`, and the long-term moments only if the stream `is_sound` too.
  FeatureValues take(const Sample& sample, const Bars& bars, bool teaches, bool is_sound);
  // Clears the slow mean of what a fault has left in it.
  void forget_last_hours() { slow_ = mean(); }
  // Starts from a summary, and gives the extremes that the features have had.
  FeatureValues inherit(const Inheritance& past, const Sample& sample);

  // What the daily profile says of this time of day, or else what a named model has forecast.
  static double usual_of(const Sample& sample);

  double readings() const { return readings_; }
  double age() const { return age_; }  // in seconds
  double interval() const { return interval_; }
  double flicker(const Sample& sample) const;  // A move no larger may be one count of the sensor.
  const LevelMoments* levels() const { return levels_; }

  // These levels are counted from the origin. Those of a counter are of its gain in an hour.
  double origin() const { return origin_; }
  double reading() const { return last_; }
  double previous() const { return earlier_; }
  double middle() const { return middle_; }  // the median of three, which a lone glitch can't move
  double quick() const { return quick_; }
  double medium() const { return medium_; }
  double slow() const { return slow_; }
  double mean() const { return levels_[kQuickHigh / 2].mean; }
  double off_profile() const { return off_profile_; }

  double unchanged_seconds() const { return unchanged_; }
  double spell_seconds() const { return spell_; }  // above its mean, or if negative below it
  // Whether it goes straight from off to on and back, so that its spells are runs and rests.
  bool switches(const Sample& sample, const Bars& bars) const;
  // Whether large jumps are its habit. Those of a house's meter or of the sun are, too.
  bool is_load(const Sample& sample, const Bars& bars) const;
  // Whether it is a load that goes on and off many times a day, as a fridge does.
  bool cycles(const Sample& sample, const Bars& bars) const;
  // Whether it is at a level that has nothing to do with its history.
  bool is_grossly_off(const Bars& bars) const;

  // What the means are over: readings, and then seconds.
  static constexpr double kQuickReadings = 4;    // A shift of 5 sd shows within 10.
  static constexpr double kMediumReadings = 32;  // also for the roughness and the usual interval
  static constexpr double kSlowReadings = 7;     // at the least, as an hourly stream has
  static constexpr double kSlowSeconds = 6 * kHourSeconds;     // many cycles of an appliance
  static constexpr double kProfileSeconds = 2 * kHourSeconds;  // so that a sharp edge may come late

 private:
  double elapsed_until(const Sample& sample);
  double quantity_of(const Sample& sample, double gap);
  double error_of(const Sample& sample);
  // `seconds` are those elapsed, but for the part of a long gap that counts as lost readings.
  void follow_levels(double reading, double seconds, const Bars& bars, bool teaches);
  void follow_spell(double before, double seconds, const Sample& sample, const Bars& bars);
  bool is_a_switch(double before, const Sample& sample, const Bars& bars) const;
  void follow_changes(double seconds, const Bars& bars);
  bool goes_negative(const Bars& bars) const;
  bool wanders(const Sample& sample) const;
  void add_levels(FeatureValues& values, const Sample& sample, const Bars& bars) const;
  void add_profile(FeatureValues& values, const Sample& sample, double seconds, const Bars& bars);
  void allow_for_switching(FeatureValues& values, const Sample& sample, const Bars& bars) const;
  void note_moments(double elapsed, const Bars& bars);

  // The age is the sum of the gaps, so a clock that jumps can neither stop it nor add years to it.
  double readings_ = 0, age_ = 0, time_ = kUnknown, interval_ = 0;
  double origin_ = 0, total_ = kUnknown, round_step_ = 0;
  double last_ = 0, earlier_ = 0, middle_ = 0, quick_ = 0, medium_ = 0, slow_ = 0, off_profile_ = 0;
  double roughness_ = 0;  // the mean root of a change, which plays down a step
  double unchanged_ = 0, spell_ = 0;
  double switching_ = 0;           // the share of its recent spells that began with a switch
  double since_zeros_ = INFINITY;  // the readings since it was last at exactly 0 twice in a row
  double usual_error_ = 0;
  LevelMoments levels_[kLevelFeatures / 2];
};

}  // namespace streamkf
