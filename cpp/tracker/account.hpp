#pragma once

#include "tracker/follower.hpp"

namespace fatrack::tracking {

// Once a trial has fallen this many nats behind, it is given up. That bounds the work alone.
inline constexpr double kHopeless = 12;

// A trajectory, with its follower after each scan.
class Account {
 public:
  Account(const Context& context, Trajectory path);
  // The same, but a scan is followed only once it is asked for. Most trials are given up within a
  // few. The tracks must stay as they are, and threads cannot share it.
  static Account on_demand(const Context& context, Trajectory path) {
    return {&context, std::move(path)};
  }

  [[nodiscard]] const Trajectory& path() const { return path_; }
  [[nodiscard]] const Follower& after(Index number) const {
    follow(number + 1);
    return after_[number - path_.first];
  }
  // Of the scans up to this one.
  [[nodiscard]] double score(Index number) const {
    return number < path_.first ? 0 : after(number).score();
  }
  [[nodiscard]] double score() const { return score(path_.end() - 1); }

 private:
  Account(const Context* context, Trajectory path) : context_(context), path_(std::move(path)) {}
  void follow(Index end) const;

  const Context* context_;
  Trajectory path_;
  mutable std::vector<Follower> after_;
};

// All that may yet change of a track: its scans since the last detection that has been reported.
Trajectory trajectory_of(const Context& context, const Track& track);
// Gives the track these detections, and the states that follow from them.
void adopt(Context& context, Track& track, const Account& account);

}  // namespace fatrack::tracking
