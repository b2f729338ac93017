#include "tracking/clutter.hpp"

#include <algorithm>

#include "common/parallel.hpp"

namespace fatrack::tracking {
namespace {

constexpr double kMemory = 0.99;

}  // namespace

void ClutterDensity::learn(const Model& model, const Scan& scan,
                           std::span<const double> unclaimed) {
  const Index width = model.measurement_size;
  scans = (scans * kMemory) + 1;
  count *= kMemory;
  for (double& value : scatter) {
    value *= kMemory;
  }
  for (Index k = 0; k < scan.size(); ++k) {
    if (unclaimed[k] > 0) {
      count += unclaimed[k];
      const double share = unclaimed[k] / count;
      for (Index axis = 0; axis < width; ++axis) {
        const double value = scan.positions[(k * width) + axis];
        const double apart = value - mean[axis];
        mean[axis] += apart * share;
        scatter[axis] += unclaimed[k] * apart * apart * (1 - share);
      }
    }
  }
}

double ClutterDensity::density(const Model& model) const {
  // A side of at least 20 sigma, or a lone target would count as dense clutter around itself.
  constexpr double kLeastSide = 20;
  double volume = 1;
  for (int axis = 0; axis < model.measurement_size; ++axis) {
    const double noise = model.measurement_noise[Index{axis} * (model.measurement_size + 1)];
    const double spread = count > 0 ? 12 * scatter[axis] / count : 0;
    const double side = std::sqrt(spread + (square(kLeastSide) * noise));
    volume *= model.polar && axis == 1 ? std::min(side, 2 * kPi) : side;
  }
  return (count + 0.5) / std::max(scans, 1.0) / volume;
}

void ClutterFeatures::place(Scan& scan, int threads) {
  constexpr Index kWorthAThread = 1024;
  const auto log_power = [&](Index k) { return std::log(std::norm(scan.features[k])); };
  for (Index k = 0; k < scan.size() && std::isnan(origin); ++k) {
    origin = std::isfinite(log_power(k)) ? log_power(k) : kNaN;
  }
  scan.levels.resize(scan.size());
  parallel_for(scan.size(), kWorthAThread, threads, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      const double level = ((log_power(k) - origin) / kBinWidth) + (kBins / 2.0);
      scan.levels[k] = std::isfinite(level) ? std::clamp(level, 2.0, kBins - 4.0) : kNaN;
    }
  });
}

void ClutterFeatures::learn(const Scan& scan, std::span<const double> unclaimed) {
  // Targets count a little too. Where they are far stronger than the clutter, a track would
  // otherwise find any strong sample, a neighbour's as well, overwhelmingly its own.
  constexpr double kLeastWeight = 0.1;
  if (scan.size() == 0) {
    return;
  }
  unit /= kMemory;
  for (Index k = 0; k < scan.size(); ++k) {
    if (!std::isnan(scan.levels[k])) {
      const double weight = unit * std::max(unclaimed[k], kLeastWeight);
      const auto bin = static_cast<int>(scan.levels[k]);
      const double part = scan.levels[k] - bin;
      // A triangular kernel, two bins to either side.
      bins[bin - 1] += weight * (1 - part) / 4;
      bins[bin] += weight * (2 - part) / 4;
      bins[bin + 1] += weight * (1 + part) / 4;
      bins[bin + 2] += weight * part / 4;
      total += weight;
      power += weight * std::norm(scan.features[k]);
    }
  }
  if (unit > 1e3) {
    for (double& bin : bins) {
      bin /= unit;
    }
    total /= unit;
    power /= unit;
    unit = 1;
  }
}

double ClutterFeatures::density(double level) const {
  // As if a few more samples had been seen, spread over 35 dB around this one.
  constexpr double kPriorCount = 4;
  constexpr double kPriorDensity = 1.0 / 8;
  const auto bin = static_cast<int>(level);
  const double seen = bins[bin] + ((bins[bin + 1] - bins[bin]) * (level - bin));
  return ((seen / kBinWidth) + (kPriorCount * unit * kPriorDensity)) /
         (total + (kPriorCount * unit));
}

}  // namespace fatrack::tracking
