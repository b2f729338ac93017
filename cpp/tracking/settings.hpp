#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "common/numbers.hpp"

namespace fatrack::tracking {

inline constexpr int kMaxState = 12;
inline constexpr int kMaxMeasurement = 6;

// Raising the variances by this share outweighs the rounding of a step, so a covariance stays
// positive definite even where its true condition number is beyond double precision.
constexpr double kInflation = 1e-14;

enum class Association : std::uint8_t { kNearest, kJoint };
enum class FeatureModel : std::uint8_t { kNone, kAugmented, kBatch, kPredictive };

// Matrices are row-major.
struct Model {
  int state_size = 2;
  int measurement_size = 1;
  // Kinematic motion: `order` derivatives of each axis, from the position up, driven by noise of
  // this standard deviation. Order 0 uses the two matrices instead.
  int order = 2;
  double drive_std = 1;
  std::vector<double> transition;
  std::vector<double> process_noise;
  // A polar sensor gives range, bearing, then elevation in 3-D, then range rate if there is room.
  // Any other uses `observation`.
  bool polar = false;
  std::vector<double> observation;
  std::vector<double> measurement_noise;

  [[nodiscard]] int axes() const { return state_size / order; }
  void validate() const;
};

struct Settings {
  Model model;
  Association association = Association::kJoint;
  FeatureModel feature = FeatureModel::kNone;
  double detection_probability = 0.9;
  double clutter_density = kNaN;    // NaN: estimated
  double gate = 16;                 // on the squared Mahalanobis distance
  double bias = 0;                  // the paper's B
  double threshold = 0.15;          // the paper's eta
  double feature_accel_std = kNaN;  // of the augmented state; NaN: from the features' power
  double feature_std = kNaN;        // the same
  double confirm_score = 9;         // the log likelihood ratio at which a track is confirmed
  int max_misses = 8;               // in a row, that end a sound track
  double max_speed = kNaN;          // of a new track; NaN: from the clutter density
  int threads = 1;

  // A miss must stay possible: the target may fall outside the gate.
  [[nodiscard]] double capped_detection_probability() const {
    return std::min(detection_probability, 0.9999);
  }
  void validate() const;
};

}  // namespace fatrack::tracking
