#pragma once

#include <array>
#include <span>

#include "tracking/scan.hpp"

namespace fatrack::tracking {

// Both models learn from the detections that no track claims, and forget over about 100 scans.

// Detections a scan and unit of measurement space, taking the clutter to fill a box.
struct ClutterDensity {
  double scans = 0;
  double count = 0;
  std::array<double, kMaxMeasurement> mean{};
  std::array<double, kMaxMeasurement> scatter{};

  void learn(const Model& model, const Scan& scan, std::span<const double> unclaimed);
  [[nodiscard]] double density(const Model& model) const;
};

// The density of the clutter's features: any distribution of amplitude, with a uniform phase. It is
// a histogram of log power, placed by the data, so the features' unit has no effect.
struct ClutterFeatures {
  static constexpr int kBins = 256;
  static constexpr double kBinWidth = 0.25;

  double origin = kNaN;  // the log power at the middle bin
  double total = 0;
  double power = 0;  // a weighted sum, like the bins
  double unit = 1;   // what a new sample weighs; growing it is cheaper than shrinking every bin
  std::array<double, kBins> bins{};

  // Sets each detection's level: its place on the histogram's axis.
  void place(Scan& scan, int threads);
  void learn(const Scan& scan, std::span<const double> unclaimed);
  // The density on the complex plane, times pi |z|^2.
  [[nodiscard]] double density(double level) const;
  [[nodiscard]] double mean_power() const { return total > 0 && power > 0 ? power / total : 1; }
};

}  // namespace fatrack::tracking
