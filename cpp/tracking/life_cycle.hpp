#pragma once

#include <map>
#include <memory>
#include <vector>

#include "tracking/initiator.hpp"
#include "tracking/memory.hpp"

namespace fatrack::tracking {

// Births and deaths are decided once, when a scan first comes in. Re-filtering changes which
// detections a track takes, never which tracks there are, so an id keeps its meaning.

// A confirmed track's score is its health, counted in misses: 0 is sound, and at -max_misses it
// ends. `ratio` is the likelihood of its detection over the clutter's, 0 for a miss. `outbid` says
// that another track took the detection that suited it, as happens to a duplicate.
double next_health(const Settings& settings, double health, double ratio, bool outbid);

class LifeCycle {
 public:
  LifeCycle(const Settings& settings, Memory& memory);

  // Starts and ends tracks at the newest scan. `unclaimed`: see Sweep::unclaimed.
  void run(std::vector<double>& unclaimed);
  // At the end of the data, cuts off what fading tracks have coasted.
  void finish();

 private:
  [[nodiscard]] Index best_scan(const Track& track) const;
  [[nodiscard]] bool is_spent(const Track& track) const;
  [[nodiscard]] bool is_twin(const Track& young) const;
  void list_ailing(double health);
  void merge_into_elders();
  void grow_tentative_tracks(Index number, std::vector<double>& unclaimed);
  void confirm_tracks();
  void end(Track& track) const;
  [[nodiscard]] Track* predecessor(const Track& young);
  [[nodiscard]] const std::vector<int>& holders(Index number);
  void count_holder(const Track& track, int change);
  void reserve_past(Track& young, Index earliest, const Track* except);
  void splice(Track& old, const Track& young) const;

  const Settings* settings_;
  Memory* memory_;
  Index stride_;
  std::unique_ptr<Kalman> kalman_;
  // A wide prior on the speed lets a young track leap between neighbouring targets, and a narrow
  // one misses fast targets. So both grow tracks, and the better-founded track is confirmed.
  std::array<Initiator, 2> initiators_;
  std::vector<Track*> ready_;
  std::vector<Index> ailing_;
  std::map<Index, std::vector<int>> holders_;  // by scan, counted when first needed
};

}  // namespace fatrack::tracking
