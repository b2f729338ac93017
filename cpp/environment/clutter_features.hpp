#pragma once

#include <array>
#include <span>

#include "association/scan.hpp"

namespace fatrack::tracking {

// The density of the clutter's features: any distribution of amplitude, with a uniform phase. It is
// a histogram of log power, placed by the data, so the features' unit has no effect.
class ClutterFeatures {
 public:
  // Gives each detection's level: its place on the histogram's axis, or NaN.
  void place(const Scan& scan, int threads, std::vector<double>& levels);
  void learn(const Scan& scan, std::span<const double> levels, std::span<const double> unclaimed);
  // The density on the complex plane, times pi |z|^2.
  [[nodiscard]] double density(double level) const;
  [[nodiscard]] double mean_power() const { return total_ > 0 && power_ > 0 ? power_ / total_ : 1; }

  void archive(Archive& archive);

 private:
  static constexpr int kBins = 256;
  static constexpr double kBinWidth = 0.25;

  double origin_ = kNaN;  // the log power at the middle bin
  double total_ = 0;
  double power_ = 0;  // a weighted sum, like the bins
  double unit_ = 1;   // what a new sample weighs; growing it is cheaper than shrinking every bin
  std::array<double, kBins> bins_{};
};

}  // namespace fatrack::tracking
