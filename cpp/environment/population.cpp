#include "environment/population.hpp"

#include <algorithm>
#include <functional>
#include <numbers>
#include <numeric>

#include "estimation/tails.hpp"

namespace fatrack::tracking {

namespace {

// That targets hide, or that echoes merge, must be shown. Believed unseen, either would keep a dead
// target on show. A dead target among others looks just like a merged one, so that takes more.
// Both were chosen on the standard scenes and the real recordings together.
constexpr double kOddsAgainstHiding = 20;
constexpr double kOddsAgainstMerging = 100;

double belief_from(double evidence, double odds_against) {
  return 1 / (1 + (odds_against * std::exp(-evidence)));
}

}  // namespace

// Among targets that hide, one that never has still may.
double Population::hiding_if_any() const {
  return std::clamp((hidings_ + 1) / (hits_ + misses_ + options_.scans_a_hiding),
                    1 / options_.scans_a_hiding, 0.5);
}

double Population::survival(const Scan& scan, double seconds) const {
  const double lifetime = (seconds_alive_ + (options_.periods_a_death * scan.pace)) / (deaths_ + 1);
  return std::exp(-seconds / lifetime);
}

TargetRates Population::rates(const Scan& scan, double seconds) const {
  const double trials = options_.detection_trials;
  return {
      .survival = survival(scan, seconds),
      .detection = (hits_ + (trials * options_.detection_probability)) / (hits_ + misses_ + trials),
      .hiding = hiding_if_any(),
      .returning = std::min((hidings_ + 1) / (scans_hidden_ + options_.scans_hidden), 0.5),
      .merging = kMergeChance * belief_from(merging_, kOddsAgainstMerging)};
}

TargetRates Population::known_rates() const {
  constexpr double kStandardErrors = 4;  // by which all the tracks must differ from the given value
  const double given = options_.detection_probability;
  const double trials = hits_ + misses_ + options_.detection_trials;
  const double seen = (hits_ + (options_.detection_trials * given)) / trials;
  const double margin = kStandardErrors * std::sqrt(seen * (1 - seen) / trials);
  return {.detection = std::clamp(given, seen - margin, seen + margin),
          .detection_scans = kNeverOutweighed};
}

double Population::shown_existence(const Presence& presence) const {
  const double unproven = presence.existence() * (1 - presence.visible) *
                          (1 - belief_from(hiding_, kOddsAgainstHiding));
  return unproven < 1 ? (presence.existence() - unproven) / (1 - unproven) : 0;
}

double Population::birth_share() const {
  // One detection alone is never likelier a target than not.
  return std::min((births_ + 1) / (unclaimed_ + options_.detections_a_birth), 0.5);
}

double Population::count_undetected(const TargetRates& rates, double births, bool is_silent) {
  // Chosen on the standard scenes: with more, chance pairs in the first scans get ids.
  constexpr double kMostPerBirth = 14;
  undetected_ *= rates.survival;
  if (is_silent || !(births > 0)) {
    undetected_ += births;
    return 0;
  }
  const double found = std::min(undetected_ * rates.detection, kMostPerBirth * births);
  undetected_ = found / rates.detection * (1 - rates.detection);
  return found / births;
}

double Population::outlier_share() const {
  return std::min((outliers_ + 1) / (hits_ + options_.detections_an_outlier), Tails::kMostShare);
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
  for (double* count :
       {&unclaimed_, &births_, &seconds_alive_, &deaths_, &hits_, &misses_, &outliers_, &clouds_,
        &returns_, &hidings_, &scans_hidden_, &merging_, &hiding_}) {
    *count *= kSceneMemory;
  }
  for (double& count : strengths_) {
    count *= kSceneMemory;
  }
  unclaimed_ += unclaimed;
  seconds_alive_ += seconds_alive;
}

void Population::count_detection(double misses, double hiding_odds) {
  const double odds = std::min(hiding_odds, 1e9);
  const double hidden = odds / (1 + odds);
  hiding_ += std::log((1 - hiding_if_any()) * (1 + odds));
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
  if (archive.section("absence")) {
    archive.number("merging", merging_);
    archive.number("hiding", hiding_);
    archive.number("undetected", undetected_, 0);
  } else {
    // Release 0.2.0 took both for granted, and knew of no undetected targets.
    constexpr double kProof = 20;  // nats; any that dwarfs the odds against would do
    merging_ = hiding_ = kProof;
    undetected_ = 0;
  }
}

// The logarithm of the gap is logistic, with the mean and the variance of those so far. One
// imagined gap is as long as a hiding, give or take a factor of ten.
double Returns::chance(double seconds, double step, double pace) const {
  const double guess = std::log(PopulationOptions().scans_hidden * pace);
  const double mean = (log_sum_ + guess) / (returns_ + 1);
  const double variance =
      ((log_squares_ + square(guess) + square(std::numbers::ln10)) / (returns_ + 1)) - square(mean);
  const auto longer = [&](double gap) {
    return gap > 0 ? 1 / (1 + std::exp((std::log(gap) - mean) * kPi / std::sqrt(3 * variance))) : 1;
  };
  const double share = (returns_ + 1) / (std::max(vanishings_, returns_) + 2);
  return share * (longer(seconds - (step / 2)) - longer(seconds + (step / 2)));
}

void Returns::count_return(double seconds) {
  if (seconds > 0) {
    returns_ += 1;
    log_sum_ += std::log(seconds);
    log_squares_ += square(std::log(seconds));
  }
}

void Returns::archive(Archive& archive) {
  archive.number("vanishings", vanishings_, 0);
  archive.number("returns", returns_, 0);
  archive.number("log_sum", log_sum_);
  archive.number("log_squares", log_squares_, 0);
}

}  // namespace fatrack::tracking
