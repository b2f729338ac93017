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

// A sensor either resolves echoes that overlap, or loses one of them with this chance. Were that
// certain, a second track on one target would never end.
inline constexpr double kMergeChance = 0.5;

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
  [[nodiscard]] double survival(const Scan& scan, double seconds) const;
  // The same for targets that were given at the start. Such a track cannot end, so its own misses
  // may only mean that it has strayed, and believing them would keep it astray.
  [[nodiscard]] TargetRates known_rates() const;
  // The filter always allows for hiding, so as to find such a target again. What is shown counts it
  // only as far as the scene's targets have been seen to hide.
  [[nodiscard]] double shown_existence(const Presence& presence) const;
  // The share of unclaimed detections that are new targets.
  [[nodiscard]] double birth_share() const;

  // Targets may be there from the start, or come while the sensor is silent. Returns how many of
  // them are first detected at this scan, for each of its `births`.
  double count_undetected(const TargetRates& rates, double births, bool is_silent);

  // Of a track's detections, the share that comes from the tails.
  [[nodiscard]] double outlier_share() const;

  // The returns a scan of a target with an extent. Until some are seen, this many.
  [[nodiscard]] double returns(double guess) const { return (returns_ + guess) / (clouds_ + 1); }
  // The probability of each of `kStrengths`.
  [[nodiscard]] Strengths strength_chances() const;
  void count_cloud(double returns, const Strengths& chances);
  void count_outlier(double probability) { outliers_ += probability; }
  void count_scan(double unclaimed, double seconds_alive);
  void weigh_merging(double evidence) { merging_ += evidence; }
  void count_birth(double probability) { births_ += probability; }
  void count_death() { deaths_ += 1; }
  // A track's detection after `misses` scans without one, in which it was hidden with these
  // odds. Misses that no detection follows may be a death, and are not counted.
  void count_detection(double misses, double hiding_odds);

  void archive(Archive& archive);

 private:
  [[nodiscard]] double hiding_if_any() const;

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
  double undetected_ = 2;  // a recording is made of something, and seldom of one thing alone
  // The evidence that the sensor merges echoes, and that targets hide, in nats.
  double merging_ = 0;
  double hiding_ = 0;
};

// How many of the targets that vanish come back, and after how long.
class Returns {
 public:
  // That one which was last seen so many `seconds` ago comes back in the last `step` of them.
  [[nodiscard]] double chance(double seconds, double step, double pace) const;
  void count_vanishing() { vanishings_ += 1; }
  void count_return(double seconds);

  void archive(Archive& archive);

 private:
  double vanishings_ = 0;
  double returns_ = 0;
  double log_sum_ = 0;  // of their gaps in seconds
  double log_squares_ = 0;
};

}  // namespace fatrack::tracking
