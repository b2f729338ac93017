#pragma once

#include "tracker/follower.hpp"

namespace fatrack::tracking {

// Once a trial has fallen this many nats behind, it is given up. That bounds the work alone.
inline constexpr double kHopeless = 12;

// A trajectory, with its follower after each scan.
class Account {
 public:
  Account(const Context& context, Trajectory path);

  [[nodiscard]] const Trajectory& path() const { return path_; }
  [[nodiscard]] const Follower& after(Index number) const { return after_[number - path_.first]; }
  // Of the scans up to this one.
  [[nodiscard]] double score(Index number) const {
    return number < path_.first ? 0 : after(number).score();
  }
  [[nodiscard]] double score() const { return after_.back().score(); }

 private:
  Trajectory path_;
  std::vector<Follower> after_;
};

// All that may yet change of a track: its scans since the last detection that has been reported.
Trajectory trajectory_of(const Context& context, const Track& track);
// Gives the track these detections, and the states that follow from them.
void adopt(Context& context, Track& track, const Account& account);

}  // namespace fatrack::tracking
