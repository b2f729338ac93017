#pragma once

#include <array>

#include "association/scan.hpp"
#include "estimation/existence.hpp"

namespace fatrack::tracking {

// Real counts vary far more than Poisson's: someone who stops gives few returns. So a cloud's rate
// in one scan is one of these multiples of its usual one.
using Strengths = std::array<double, 4>;
inline constexpr Strengths kStrengths{0.04, 0.2, 1.0, 2.5};

// What is learnt of a scene's targets fades by this factor a scan, so over 1,000 of them.
inline constexpr double kSceneMemory = 1 - (1 / 1000.0);

// Each rate starts from one imagined event in so many trials, which the scene soon outweighs.
struct PopulationOptions {
  double detection_probability = 0.9;
  double detection_trials = 10;
  double detections_a_birth = 100;  // unclaimed ones
  double periods_a_death = 200;
  double scans_a_hiding = 100;
  double scans_hidden = 10;
  double detections_an_outlier = 100;
  Strengths strength_clouds{1, 2, 15, 2};
};

// What the scene's confirmed tracks have shown of its targets.
class Population {
 public:
  explicit Population(const PopulationOptions& options) : options_(options) {}

  // Over the `seconds` that lead up to this scan.
  [[nodiscard]] TargetRates rates(const Scan& scan, double seconds) const;
  // The same for targets that were given at the start. Such a track cannot end, so its own misses
  // may only mean that it has strayed, and believing them would keep it astray.
  [[nodiscard]] TargetRates known_rates() const;
  // The share of unclaimed detections that are new targets.
  [[nodiscard]] double birth_share() const;

  // Of a track's detections, the share that comes from the tails.
  [[nodiscard]] double outlier_share() const;

  // The returns a scan of a target with an extent. Until some are seen, this many.
  [[nodiscard]] double returns(double guess) const { return (returns_ + guess) / (clouds_ + 1); }
  // The probability of each of `kStrengths`.
  [[nodiscard]] Strengths strength_chances() const;
  void count_cloud(double returns, const Strengths& chances);
  void count_outlier(double probability) { outliers_ += probability; }
  void count_scan(double unclaimed, double seconds_alive);
  void count_birth() { births_ += 1; }
  void count_death() { deaths_ += 1; }
  // A track's detection after `misses` scans without one, in which it was `hidden` with this
  // probability. Misses that no detection follows may be a death, and are not counted.
  void count_detection(double misses, double hidden);

  void archive(Archive& archive);

 private:
  PopulationOptions options_;
  double unclaimed_ = 0;
  double births_ = 0;
  double seconds_alive_ = 0;
  double deaths_ = 0;
  double hits_ = 0;
  double misses_ = 0;
  double outliers_ = 0;
  double clouds_ = 0;
  double returns_ = 0;
  Strengths strengths_{};
  double hidings_ = 0;
  double scans_hidden_ = 0;
};

}  // namespace fatrack::tracking
