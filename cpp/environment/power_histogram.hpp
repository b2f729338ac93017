#pragma once

#include <array>
#include <span>

#include "common/archive.hpp"

namespace fatrack::tracking {

// Targets count a little as clutter too. Where they are quite unlike it, a track would otherwise
// find any other target's detection overwhelmingly its own.
inline double clutter_weight(double unclaimed) {
  constexpr double kLeastWeight = 0.1;
  return std::max(unclaimed, kLeastWeight);
}

// Any distribution of the clutter's power. It is a histogram of the logarithm, placed by the data,
// so the power's unit has no effect.
class PowerHistogram {
 public:
  // Centres the histogram on the first power that has a logarithm. Returns whether it has had one.
  bool anchor(double power);
  // The place on the histogram's axis, or NaN.
  [[nodiscard]] double level(double power) const;

  // Before each scan's powers are added.
  void fade();
  void add(double power, double level, double unclaimed);
  // Of the logarithm. With a uniform phase, that is the density on the complex plane times pi
  // |z|^2.
  [[nodiscard]] double density(double level) const;
  [[nodiscard]] bool is_empty() const { return !(total_ > 0); }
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
