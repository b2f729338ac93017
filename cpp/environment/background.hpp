#pragma once

#include "environment/clutter_map.hpp"
#include "environment/coverage.hpp"

namespace fatrack::tracking {

// Keeps likelihood ratios finite where there is no clutter at all.
inline constexpr double kLeastDensity = 1e-150;

struct BackgroundOptions {
  double clutter_density = kNaN;  // NaN: mapped
  double least_cells = 0;         // of the volume in which detections fall
  ClutterMapOptions map;
};

// The density of one sensor's detections that belong to no track: clutter, and new targets.
class Background {
 public:
  Background(const BackgroundOptions& options, const Sensor& sensor)
      : options_(options),
        least_volume_(options.least_cells * sensor.cell_volume()),
        coverage_(sensor),
        map_(options.map, sensor) {}

  // Sets the density at each detection. The map only ever raises it above the mean, because at the
  // edge of the coverage half of a neighbourhood is empty.
  // `birth_share` of the mean density is due to new targets.
  void estimate(const Scan& scan, double birth_share, int threads, std::vector<double>& density);
  // Of that same scan's detections as Poisson clutter. What the tracks add is a ratio to it.
  [[nodiscard]] double log_likelihood(const Scan& scan, std::span<const double> density,
                                      std::span<const double> unclaimed);
  // From that same scan.
  void learn(std::span<const double> unclaimed, int threads);

  // Unclaimed detections a scan, and a scan and unit of measurement space.
  [[nodiscard]] double rate() const { return (count_ + 0.5) / std::max(looks_, 1.0); }
  [[nodiscard]] double mean_density() const { return rate() / volume(); }
  // New targets a scan, and the volume in which they may appear.
  [[nodiscard]] double births() const { return birth_density_ * volume(); }
  [[nodiscard]] double volume() const { return std::max(coverage_.volume(), least_volume_); }
  // The probability that an unclaimed detection of the last scan is a new target.
  [[nodiscard]] double birth_probability(double density) const {
    return std::min(birth_density_ / density, most_birth_probability_);
  }

  void archive(Archive& archive);

 private:
  [[nodiscard]] bool is_mapped() const { return std::isnan(options_.clutter_density); }

  BackgroundOptions options_;
  double least_volume_;
  Coverage coverage_;
  ClutterMap map_;
  double looks_ = 0;
  double count_ = 0;
  // For the likelihood alone, and not saved.
  double rate_ = 0;
  Eigen::Array3d earned_ = Eigen::Array3d::Constant(0.5);  // from Jeffreys's prior
  double birth_density_ = 0;
  double most_birth_probability_ = 0;
};

}  // namespace fatrack::tracking
