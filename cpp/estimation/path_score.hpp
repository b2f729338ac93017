#pragma once

#include <cstdint>

#include "estimation/imm.hpp"
#include "estimation/tails.hpp"

namespace fatrack::tracking {

// Path k holds the detections from starts[k] to starts[k + 1], all of one target.
struct Paths {
  std::span<const std::int64_t> starts;
  std::span<const double> times;
  std::span<const double> positions;
};

// Filters each path, starting with a velocity of standard deviation `speed`. Sets each detection's
// log density given those before it, and its squared Mahalanobis distance; NaN for a path's first.
void score_paths(const Imm& filter, const Paths& paths, double period, double speed,
                 const Tails& tails, std::span<double> log_densities, std::span<double> distances);

}  // namespace fatrack::tracking
