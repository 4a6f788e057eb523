// Whether a stream is an angle, guessed from its readings: they stay within one turn, and go from
// one end of it to the other by a move that is small the short way round.
#pragma once

#include "monitor/native/monitor.hpp"

namespace streamkf {

class AngleGuess {
 public:
  static constexpr double kDegrees = 360;
  STREAMKF_STORED(previous_, usual_move_, wraps_, start_, turn_)

  double turn() const { return turn_; }    // 0 unless it is an angle
  double start() const { return start_; }  // of its readings: 0, or minus half a turn

  // `named_turn` is the turn that the stream's name or unit suggests, or 0.
  void note(double reading, double named_turn) {
    const double turn = named_turn ? named_turn : kDegrees;
    if (wraps_ <= kDisproved || std::isnan(reading)) return;
    if (reading < 0 && reading >= -turn / 2 && !wraps_) start_ = -turn / 2;
    const double move = std::fabs(reading - previous_), short_way = std::min(move, turn - move);
    if (reading < start_ - kSlack * turn || reading > start_ + (1 + kSlack) * turn) {
      wraps_ -= kBreachCost;
    } else {
      const double most = named_turn ? kLargestNamedWrap * turn
                                     : std::min(kLargestMove * turn, kWrapMoves * usual_move_);
      if (move > turn / 2 && short_way <= most) wraps_ = std::min(wraps_ + 1, kMostWraps);
      if (move <= turn / 2)
        usual_move_ += kPace * (std::min(move, kLargestMove * turn) - usual_move_);
      previous_ = reading;
    }
    turn_ = wraps_ >= (named_turn || turn_ ? 1 : kWrapsNeeded) ? turn : 0;
  }

 private:
  static constexpr double kSlack = 1e-3;  // Of a turn, for 2 pi rounded up.
  // With no name to go by, a load that switches between 2 and 350 W must not pass. So it takes many
  // wraps, each of a few usual moves at most.
  static constexpr double kWrapsNeeded = 8, kWrapMoves = 3;
  // In turns, the short way round. A name is evidence too, so it allows a larger move.
  static constexpr double kLargestMove = 1.0 / 8, kLargestNamedWrap = 1.0 / 4;
  static constexpr double kPace = 0.05;  // The usual move is a mean of about 20 readings.
  // In wraps. Five readings in a row beyond the turn end the firmest guess, and 20 settle it.
  static constexpr double kBreachCost = 10, kMostWraps = 50, kDisproved = -200;

  double previous_ = kUnknown, usual_move_ = 0, wraps_ = 0, start_ = 0, turn_ = 0;
};

}  // namespace streamkf
