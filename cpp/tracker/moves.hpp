#pragma once

#include "tracker/account.hpp"

namespace fatrack::tracking {

// Another trajectory for a track. An empty one ends its id.
struct Change {
  Index track = -1;  // its place in the store; or a new one
  Trajectory path;
};
struct Move {
  const char* name = "";
  double gain = 0;
  std::vector<Change> changes{};
};

// Where the filter was in doubt about one track. The other tracks are places in the store.
struct Doubts {
  struct Contest {
    Index scan = 0;
    Index other = -1;               // which has the detection that it wanted
    bool is_left_to_other = false;  // which has the same doubt
  };
  std::vector<Contest> contests{};
  std::vector<Index> newcomers{};    // scans whose detection may be a new target's
  std::vector<Index> forerunners{};  // old tracks whose target it may be
  bool may_extend = false;
  bool is_crowded = false;  // the filter's states are themselves at fault, so less gain will do

  [[nodiscard]] bool is_empty() const {
    return contests.empty() && newcomers.empty() && forerunners.empty() && !may_extend;
  }
};

// Of the moves that would settle a track's doubts, the one that raises the score most; or one with
// no changes.
Move best_move(const Context& context, Index track, const Doubts& doubts);

}  // namespace fatrack::tracking
