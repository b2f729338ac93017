#pragma once

#include "association/scan.hpp"
#include "estimation/kalman.hpp"
#include "estimation/tails.hpp"

namespace fatrack::tracking {

// Bounds the memory that a scan's association can take.
inline constexpr Index kMaxGated = 256;

// Appends the detections within `limit`, a squared Mahalanobis distance.
void gate_all(const Scan& scan, const Kalman& kalman, const Expectation& expected, double limit,
              std::vector<Edge>& edges);
// At most the nearest kMaxGated of them.
void gate(const Scan& scan, const Kalman& kalman, const Expectation& expected, double limit,
          std::vector<Edge>& edges);
// The same for the gates of all of a state's modes together, and a likelihood with tails.
void gate(const Scan& scan, const Kalman& kalman, ConstMixture state,
          std::span<const Expectation> expected, const Tails& tails, double limit,
          std::vector<Edge>& edges);

// Of the edges from index `from` on, keeps the `count` nearest.
void keep_nearest(std::vector<Edge>& edges, Index from, Index count);

}  // namespace fatrack::tracking
