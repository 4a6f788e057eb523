// A stream's peers: the streams of its site whose hourly means go with its own.
//
// When a stream's hour ends, it learns its covariance with each stream that has had the same hour,
// takes the three that explain it best, and measures how far it is from what they imply. Only its
// own readings change a stream's state, so a peer that is late, silent or on another clock is left
// out.
#pragma once

#include <vector>

#include "monitor/native/monitor.hpp"

namespace streamkf {

constexpr int kSiteSeats = 64;  // A stream's work and memory grow with it.

class Peers {
 public:
  static constexpr int kChosen = 3;  // With two, neither could be left out. A fourth adds nothing.
  STREAMKF_STORED(hour_, total_, readings_, is_troubled_, off_profile_, variance_, error_, last_,
                  chosen_, covariances_)

  // Whether it has had a whole hour, and so is worth a seat.
  bool is_lasting() const { return last_.count > 0; }
  // How far its mean of the last hours is above what its peers imply, or NaN.
  double error() const { return error_; }
  double slow_mean() const { return last_.slow; }
  std::array<int, kChosen> chosen() const;  // their seats, or -1

  void take(double time, double level, double off_profile, bool is_troubled, Seat seat);

 private:
  // A stream as of the end of one hour.
  struct Hour {
    double hour = kUnknown, count = 0;
    double mean = 0, slow = 0;  // in the long term, and of some hours
    double deviation = 0;       // of this hour's mean, from the long-term one
    STREAMKF_STORED(hour, count, mean, slow, deviation)
  };

  struct Candidate {
    double fit;  // the share of this stream's variance that it explains
    int seat = -1;
    double away = 0;  // its slow mean, less its long-term one
  };

  Hour with_open_hour() const;
  void end_hour(const Site* site);
  double error_against(const Candidate* chosen, int count, const Site& site) const;

  double hour_ = kUnknown, total_ = 0, readings_ = 0;  // the hour under way
  double is_troubled_ = 0, off_profile_ = 0, variance_ = 0, error_ = kUnknown;
  Hour last_;
  float chosen_[kChosen + 1] = {-1, -1, -1, -1};  // and one to fill a double
  float covariances_[kSiteSeats] = {};
};

// Streams that may be each other's peers, by seat. engine/sites.py says which those are.
class Site {
 public:
  std::vector<Peers*> seats;  // null where one is free
};

}  // namespace streamkf
