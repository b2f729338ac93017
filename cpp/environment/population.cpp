#include "environment/population.hpp"

#include <algorithm>
#include <functional>
#include <numeric>

namespace fatrack::tracking {

TargetRates Population::rates(const Scan& scan, double seconds) const {
  const double lifetime = (seconds_alive_ + (options_.periods_a_death * scan.pace)) / (deaths_ + 1);
  const double trials = options_.detection_trials;
  return {
      .survival = std::exp(-seconds / lifetime),
      .detection = (hits_ + (trials * options_.detection_probability)) / (hits_ + misses_ + trials),
      // A target that has never hidden still may, and must not then lose its track.
      .hiding = std::clamp((hidings_ + 1) / (hits_ + misses_ + options_.scans_a_hiding),
                           1 / options_.scans_a_hiding, 0.5),
      .returning = std::min((hidings_ + 1) / (scans_hidden_ + options_.scans_hidden), 0.5)};
}

TargetRates Population::known_rates() const {
  constexpr double kStandardErrors = 4;  // by which all the tracks must differ from the given value
  constexpr double kNeverOutweighed = 1e30;
  const double given = options_.detection_probability;
  const double trials = hits_ + misses_ + options_.detection_trials;
  const double seen = (hits_ + (options_.detection_trials * given)) / trials;
  const double margin = kStandardErrors * std::sqrt(seen * (1 - seen) / trials);
  return {.detection = std::clamp(given, seen - margin, seen + margin),
          .detection_scans = kNeverOutweighed};
}

double Population::birth_share() const {
  // One detection alone is never likelier a target than not.
  return std::min((births_ + 1) / (unclaimed_ + options_.detections_a_birth), 0.5);
}

double Population::outlier_share() const {
  return std::min((outliers_ + 1) / (hits_ + options_.detections_an_outlier), 0.25);
}

Strengths Population::strength_chances() const {
  Strengths chances{};
  std::ranges::transform(strengths_, options_.strength_clouds, chances.begin(), std::plus{});
  const double total = std::reduce(chances.begin(), chances.end());
  for (double& chance : chances) {
    chance /= total;
  }
  return chances;
}

void Population::count_cloud(double returns, const Strengths& chances) {
  clouds_ += 1;
  returns_ += returns;
  std::ranges::transform(strengths_, chances, strengths_.begin(), std::plus{});
}

void Population::count_scan(double unclaimed, double seconds_alive) {
  for (double* count : {&unclaimed_, &births_, &seconds_alive_, &deaths_, &hits_, &misses_,
                        &outliers_, &clouds_, &returns_, &hidings_, &scans_hidden_}) {
    *count *= kSceneMemory;
  }
  for (double& count : strengths_) {
    count *= kSceneMemory;
  }
  unclaimed_ += unclaimed;
  seconds_alive_ += seconds_alive;
}

void Population::count_detection(double misses, double hidden) {
  hits_ += 1;
  misses_ += misses * (1 - hidden);
  hidings_ += hidden;
  scans_hidden_ += misses * hidden;
}

void Population::archive(Archive& archive) {
  archive.number("unclaimed", unclaimed_, 0);
  archive.number("births", births_, 0);
  archive.number("seconds_alive", seconds_alive_, 0);
  archive.number("deaths", deaths_, 0);
  archive.number("hits", hits_, 0);
  archive.number("misses", misses_, 0);
  archive.number("outliers", outliers_, 0);
  archive.number("clouds", clouds_, 0);
  archive.number("returns", returns_, 0);
  for (double& count : strengths_) {
    archive.number("strengths", count, 0);
  }
  archive.number("hidings", hidings_, 0);
  archive.number("scans_hidden", scans_hidden_, 0);
}

}  // namespace fatrack::tracking
