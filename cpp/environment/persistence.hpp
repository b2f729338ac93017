#pragma once

#include <functional>

#include "association/scan.hpp"

namespace fatrack::tracking {

// How often a false detection comes again at the same place. Multipath and waves do, for a few
// scans, and would otherwise pass for new targets.
class Persistence {
 public:
  // A scan, and which of its detections no confirmed track has taken.
  struct Leftovers {
    const Scan* scan;
    std::function<bool(Index)> includes;
  };

  // `given` is the chance of coming again in the next scan, or NaN to learn it.
  explicit Persistence(double given) : given_(given) {}

  // From two scans in a row, old enough for the tracks to have taken what is theirs, and a third by
  // which any such echo has gone.
  void learn(const Sensor& sensor, const Leftovers& first, const Leftovers& next,
             const Leftovers& much_later);
  void count_birth();
  // That a false detection is still there this many scans later.
  [[nodiscard]] double probability(Index scans) const;

  void archive(Archive& archive);

 private:
  double given_;
  double trials_ = 0;
  double repeats_ = 0;  // beyond those expected by chance, so it can be negative
};

// A detection's density as a new target's, over that as clutter or as a false echo that has come
// again with probability `repeat`, and would look just like the target.
inline double likelihood_ratio(double likelihood, double background, double repeat) {
  return likelihood / (background + (repeat * likelihood));
}

}  // namespace fatrack::tracking
