#include "environment/clutter_features.hpp"

#include <algorithm>

#include "common/parallel.hpp"

namespace fatrack::tracking {
namespace {

constexpr double kHistogramMemory = 0.99;  // about 100 scans

}  // namespace

void ClutterFeatures::place(const Scan& scan, int threads, std::vector<double>& levels) {
  constexpr Index kWorthAThread = 1024;
  const auto log_power = [&](Index k) { return std::log(std::norm(scan.feature(k))); };
  for (Index k = 0; k < scan.size() && std::isnan(origin_); ++k) {
    origin_ = std::isfinite(log_power(k)) ? log_power(k) : kNaN;
  }
  levels.resize(scan.size());
  parallel_for(scan.size(), kWorthAThread, threads, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      const double level = ((log_power(k) - origin_) / kBinWidth) + (kBins / 2.0);
      levels[k] = std::isfinite(level) ? std::clamp(level, 2.0, kBins - 4.0) : kNaN;
    }
  });
}

void ClutterFeatures::learn(const Scan& scan, std::span<const double> levels,
                            std::span<const double> unclaimed) {
  // Targets count a little too. Where they are far stronger than the clutter, a track would
  // otherwise find any strong sample, a neighbour's as well, overwhelmingly its own.
  constexpr double kLeastWeight = 0.1;
  if (scan.size() == 0) {
    return;
  }
  unit_ /= kHistogramMemory;
  for (Index k = 0; k < scan.size(); ++k) {
    if (!std::isnan(levels[k])) {
      const double weight = unit_ * std::max(unclaimed[k], kLeastWeight);
      const auto bin = static_cast<int>(levels[k]);
      const double part = levels[k] - bin;
      // A triangular kernel, two bins to either side.
      bins_[bin - 1] += weight * (1 - part) / 4;
      bins_[bin] += weight * (2 - part) / 4;
      bins_[bin + 1] += weight * (1 + part) / 4;
      bins_[bin + 2] += weight * part / 4;
      total_ += weight;
      power_ += weight * std::norm(scan.feature(k));
    }
  }
  if (unit_ > 1e3) {
    for (double& bin : bins_) {
      bin /= unit_;
    }
    total_ /= unit_;
    power_ /= unit_;
    unit_ = 1;
  }
}

double ClutterFeatures::density(double level) const {
  // As if a few more samples had been seen, spread over 35 dB around this one.
  constexpr double kPriorCount = 4;
  constexpr double kPriorDensity = 1.0 / 8;
  const auto bin = static_cast<int>(level);
  const double seen = bins_[bin] + ((bins_[bin + 1] - bins_[bin]) * (level - bin));
  return ((seen / kBinWidth) + (kPriorCount * unit_ * kPriorDensity)) /
         (total_ + (kPriorCount * unit_));
}

void ClutterFeatures::archive(Archive& archive) {
  archive.any("origin", origin_);
  archive.number("total", total_, 0);
  archive.number("power", power_, 0);
  archive.number("unit", unit_, 1);
  for (double& bin : bins_) {
    archive.number("bin", bin, 0);
  }
}

}  // namespace fatrack::tracking
