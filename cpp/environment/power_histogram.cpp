#include "environment/power_histogram.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

constexpr double kHistogramMemory = 0.99;  // about 100 scans

}  // namespace

bool PowerHistogram::anchor(double power) {
  if (std::isnan(origin_) && std::isfinite(std::log(power))) {
    origin_ = std::log(power);
  }
  return !std::isnan(origin_);
}

double PowerHistogram::level(double power) const {
  const double level = ((std::log(power) - origin_) / kBinWidth) + (kBins / 2.0);
  return std::isfinite(level) ? std::clamp(level, 2.0, kBins - 4.0) : kNaN;
}

void PowerHistogram::fade() {
  if (unit_ > 1e3) {
    for (double& bin : bins_) {
      bin /= unit_;
    }
    total_ /= unit_;
    power_ /= unit_;
    unit_ = 1;
  }
  unit_ /= kHistogramMemory;
}

void PowerHistogram::add(double power, double level, double unclaimed) {
  if (std::isnan(level)) {
    return;
  }
  const double weight = unit_ * clutter_weight(unclaimed);
  const auto bin = static_cast<int>(level);
  const double part = level - bin;
  // A triangular kernel, two bins to either side.
  bins_[bin - 1] += weight * (1 - part) / 4;
  bins_[bin] += weight * (2 - part) / 4;
  bins_[bin + 1] += weight * (1 + part) / 4;
  bins_[bin + 2] += weight * part / 4;
  total_ += weight;
  power_ += weight * power;
}

double PowerHistogram::density(double level) const {
  // As if a few more samples had been seen, spread over 35 dB around this one.
  constexpr double kPriorCount = 4;
  constexpr double kPriorDensity = 1.0 / 8;
  const auto bin = static_cast<int>(level);
  const double seen = bins_[bin] + ((bins_[bin + 1] - bins_[bin]) * (level - bin));
  return ((seen / kBinWidth) + (kPriorCount * unit_ * kPriorDensity)) /
         (total_ + (kPriorCount * unit_));
}

void PowerHistogram::archive(Archive& archive) {
  archive.any("origin", origin_);
  archive.number("total", total_, 0);
  archive.number("power", power_, 0);
  archive.number("unit", unit_, 1);
  for (double& bin : bins_) {
    archive.number("bin", bin, 0);
  }
}

}  // namespace fatrack::tracking
