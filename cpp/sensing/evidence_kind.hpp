#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "association/scan.hpp"
#include "environment/population.hpp"
#include "estimation/tails.hpp"
#include "sensing/forecasts.hpp"

namespace fatrack::tracking {

// How the I/Q samples are used.
enum class FeatureKind : std::uint8_t { kNone, kAugmented, kBatch, kLines };

struct EvidenceOptions {
  FeatureKind feature = FeatureKind::kNone;
  // Of the augmented state; NaN: from the features' power.
  double accel_std = kNaN;
  double noise_std = kNaN;
  std::vector<std::string> attributes;  // the names of those that a detection may have

  // See Scan::attribute; -1 if there is none of this name.
  [[nodiscard]] Index column_of(std::string_view name) const {
    const auto found = std::ranges::find(attributes, name);
    return found == attributes.end() ? -1 : found - attributes.begin();
  }
};
inline constexpr size_t kMaxAttributes = 4;

// One scan, as a target meets it.
struct Look {
  const Scan* scan = nullptr;
  bool is_reversed = false;  // the target is being followed back in time

  // A conjugated echo keeps its Doppler when time reverses.
  [[nodiscard]] Complex sample(int detection) const {
    return is_reversed ? std::conj(scan->feature(detection)) : scan->feature(detection);
  }
};

// What is known of a track, and not of a seed, a candidate or a path that is only being tried.
struct TrackFacts {
  double visible = 1;  // at this sensor's scan before
  const Tails* tails = nullptr;
  ConstGaussian state;
  int axes = 0;
  double deviation = 1;  // the noise of a position
};

// The target in hand, as one kind of evidence sees it.
template <class Kind>
struct Target {
  Kind::Note& note;             // at this scan
  const Kind::Note& before;     // at the scan before, of whichever sensor
  const Kind::Note& last_look;  // at this sensor's scan before
  const Kind::Memory* memory;   // or none is kept
  const TrackFacts* track;      // or it is no track
  const Forecast* forecast;     // or there is none
};

// What the evidence says of a track at one scan.
struct Reading {
  double doppler = kNaN;  // in Hz
  bool feature_used = false;
  std::array<double, kMaxAttributes> attributes{kNaN, kNaN, kNaN, kNaN};  // the target's own
};

// A kind of evidence is a class that derives from this one, and hides what it needs. One object
// serves one sensor, and holds what is learnt of that sensor's clutter and targets. The calls are
// bound at compile time, so a kind that is not in use costs next to nothing.
struct EvidenceKind {
  // What it knows of a target. Each scan of a track has a note, so that must be small. The memory
  // may be large: it is kept once, and rebuilt from the samples taken when a track is re-filtered.
  struct Note {
    void archive(Archive& /*archive*/) {}
  };
  struct Memory {
    struct Interval {
      Interval() = default;
      explicit Interval(double /*periods*/) {}
    };
    void advance(const Interval& /*interval*/) {}
    void update(Complex /*sample*/, double /*probability*/) {}
    void archive(Archive& /*archive*/) {}
  };
  // What it works out once for each scan, from the scan alone.
  struct Marks {};

  // Whether it can have any effect. Only then are its notes and its memory kept and saved.
  [[nodiscard]] static bool is_in_use() { return false; }
  static constexpr bool kHasMemory = false;

  static void mark(const Scan& /*scan*/, int /*threads*/, auto& /*marks*/) {}
  // Sets the note of a new target.
  static void begin(const auto& /*target*/) {}
  // Sets the note for this scan. A kind that needs its memory leaves the note alone without it.
  static void predict(const Look& /*look*/, const auto& /*target*/) {}
  // Multiplies each edge's ratio by the density of what its detection carries, as this target's,
  // over that as clutter.
  static void weigh(const Look& /*look*/, const auto& /*marks*/, const auto& /*target*/,
                    std::span<Edge> /*edges*/) {}
  // After all kinds have weighed.
  static void temper(const auto& /*target*/, std::span<Edge> /*edges*/) {}
  // The edges now have their probabilities, which add up to at most 1.
  static void update(const Look& /*look*/, const auto& /*marks*/, const auto& /*target*/,
                     std::span<const Edge> /*edges*/) {}

  // Once for each scan, given the probability that each detection is no track's. Returns the log
  // density of their attributes as clutter.
  static double learn_clutter(const Scan& /*scan*/, const auto& /*marks*/,
                              std::span<const double> /*unclaimed*/) {
    return 0;
  }
  // Then for each confirmed track that has a detection. `sample` is its I/Q.
  static void learn_target(const Scan& /*scan*/, const auto& /*marks*/, const auto& /*note*/,
                           int /*detection*/, Complex /*sample*/) {}

  static void report(const Scan& /*scan*/, const auto& /*note*/, Reading& /*reading*/) {}
  static void archive(auto& /*archive*/) {}
};

// Whether a model holds for a target is a two-state Markov chain. `share` is for how many in the
// scene it does.
inline double relax_belief(double belief, double share) {
  constexpr double kChange = 0.02;  // an echo's nature lasts some 50 scans
  return belief + (kChange * (share - belief));
}

// That share, from the sum of the beliefs at so many detections. One target unlike all the others
// must still be able to show it.
inline double learnt_share(double beliefs, double detections) {
  constexpr double kTrials = 20;  // imagined detections, for half of which the model held
  return std::clamp((beliefs + (kTrials / 2)) / (detections + kTrials), 0.05, 0.9);
}

// The sum of a row's probabilities, a miss's included, with each multiplied by factor(edge).
template <class Factor>
double reweighted_total(std::span<const Edge> edges, const Factor& factor) {
  double total = 1;
  for (const Edge& edge : edges) {
    total += edge.probability * (factor(edge) - 1);
  }
  return total;
}
inline double without_features(const Edge& edge) { return 1 / edge.feature_ratio; }
inline double without_lines(const Edge& edge) { return edge.coherence_ratio / edge.feature_ratio; }

}  // namespace fatrack::tracking
