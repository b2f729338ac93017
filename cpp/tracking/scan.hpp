#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "tracking/kalman.hpp"

namespace fatrack::tracking {

enum class Role : std::uint8_t {
  kOpen,
  kSeed,      // may start a track when the next scan comes
  kReserved,  // belongs to a track from before its confirmation, which re-filtering leaves alone
};

// One scan's detections, sorted by value, so that the order they came in has no effect.
struct Scan {
  double time = 0;
  double clutter_density = 0;  // as judged when the scan came in
  std::vector<double> positions;
  std::vector<Complex> features;
  std::vector<std::int64_t> rows;  // in the caller's input
  std::vector<Role> roles;

  // Derived by index(): detections in strips along the first component, each strip sorted along
  // the second.
  std::vector<int> order;
  std::vector<double> first;
  std::vector<double> second;
  Index strip = 0;
  // Derived by the clutter model: see ClutterFeatures::level.
  std::vector<double> levels;

  [[nodiscard]] Index size() const { return std::ssize(rows); }
  void fill(const Model& model, std::span<const double> new_positions,
            std::span<const Complex> new_features, std::int64_t first_row);
  void index(const Model& model, int threads);
  // Gates reach into a scan at random; reading it in order first is much quicker.
  void prefetch() const;
  // Appends the detections within the gate, at most the nearest kMaxGated.
  void gate(const Model& model, const Kalman& kalman, const Expectation& expected, double limit,
            std::vector<Edge>& edges) const;
};

// Of the edges from index `from` on, keeps the `count` nearest.
void keep_nearest(std::vector<Edge>& edges, Index from, Index count);

// Bounds the memory that a scan's association can take.
inline constexpr Index kMaxGated = 256;
inline constexpr Index kMaxDetections = 100000;

}  // namespace fatrack::tracking
