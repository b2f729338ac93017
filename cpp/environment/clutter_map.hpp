#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "association/scan.hpp"

namespace fatrack::tracking {

// Volumes are in the sensor's cells.
struct ClutterMapOptions {
  // The least volume to average over. A target that stands still then stays this many times as
  // dense as the clutter that it is taken for.
  double least_cells = 10;
  // A few targets close together look like dense clutter. So a density above one detection in this
  // many cells is believed only as far as a volume of `crowd_cells` bears it out, or as it has
  // lasted.
  double crowded_cells = 15;
  double crowd_cells = 60;
};

// The local density of unclaimed detections, from the distance to their k-th nearest neighbour.
// Distance is taken along a Z-order curve, whose length is volume, so a search is a look at a
// sorted list. Two curves are averaged, each of which runs smoothly where the other jumps.
class ClutterMap {
 public:
  // Sixteen neighbours give the density to a quarter. Within 60 scans they resolve a patch that
  // gives a detection every fourth scan.
  static constexpr Index kNeighbours = 16;
  static constexpr Index kMemory = 60;

  ClutterMap(const ClutterMapOptions& options, const Sensor& sensor);

  // Sets the density at each detection, a scan and unit of measurement space; 0 until there are
  // enough neighbours.
  void estimate(const Scan& scan, int threads, std::span<double> density);
  // The same at one detection of that scan, as a density that integrates to one. `estimate` takes
  // the greater of two accounts, that the clutter is steady or has just begun. This mixes them.
  [[nodiscard]] double share_at(Index detection) const;
  // Adds those detections of that same scan which are probably unclaimed.
  void learn(std::span<const double> unclaimed, int threads);

  void archive(Archive& archive);

 private:
  // A place along a curve, and in its lowest bits the count of the look that saw it.
  using Key = std::int64_t;
  struct Density {
    double now = 0;
    double steady = 0;   // over the whole memory
    double lasting = 0;  // more than targets leave before they get their tracks
  };
  struct Curve {
    std::vector<Key> keys;  // sorted
    // Of the scan in hand: its detections in the curve's order, and where each would stand.
    std::vector<std::pair<Key, int>> detections;
    std::vector<Index> places;
    std::vector<Density> density;
  };

  [[nodiscard]] Key key(Measurement position, int curve) const;
  void estimate_along(int which, const Scan& scan);
  [[nodiscard]] Density density_at(std::span<const Key> keys, Key own, Index place) const;
  [[nodiscard]] Density density_within(std::span<const Key> keys, Key own, Key reach) const;
  [[nodiscard]] Density density_of(std::span<const Key> sample, double count, double inside,
                                   Key reach) const;
  void merge(Curve& curve, std::span<const double> unclaimed) const;

  const Sensor* sensor_;
  MeasurementVector steps_per_unit_{};  // of the grid
  std::array<std::uint64_t, kMaxMeasurement> mask_{};
  std::array<std::uint64_t, 256> spread_{};  // a byte's bits, with room for the other axes' between
  double key_volume_ = 1;
  Key least_reach_ = 1;
  Key crowd_reach_ = 1;
  double crowded_density_;

  MeasurementVector origin_{};  // the first detection, so that moving the frame changes nothing
  bool has_origin_ = false;
  std::int64_t looks_ = 0;
  std::int64_t looks_held_ = 0;
  std::array<Curve, 2> curves_;
};

}  // namespace fatrack::tracking
