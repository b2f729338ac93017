#pragma once

#include <array>

#include "estimation/cloud.hpp"

namespace fatrack::tracking {

// The kinds of body that a scene holds, as one sensor sees them. Each class starts as a ball twice
// as large as the last, and learns its share and its shape from the tracks.
class BodyClasses {
 public:
  BodyClasses(double extent, int axes) : extent_(extent), axes_(axes) {}

  // Of the new targets.
  [[nodiscard]] double share(int kind) const;
  // The variance of its returns along an axis. Bodies turn, so x and y have the same.
  [[nodiscard]] double variance(int kind, int axis) const;
  // No body is narrower than the smallest class began.
  [[nodiscard]] double least_variance() const { return first_variance(0); }
  // That of the returns' range rates, or `guess` until some are seen.
  [[nodiscard]] double rate_variance(double guess) const {
    return (rate_variances_ + guess) / (scans_ + 1);
  }
  // The share of a body's returns that come from the tails.
  [[nodiscard]] double tail_share() const;

  // The variance of the error that a scan's returns share, over the sensor's noise: 0 to 1.
  [[nodiscard]] double shared() const {
    return std::clamp((shared_ + 1) / (shared_weight_ + 1), 0.0, 1.0);
  }
  void learn_shared(double share, double weight) {
    shared_ += weight * share;
    shared_weight_ += weight;
  }

  // The clusters a scan that appear from nowhere with this many returns, for each return.
  [[nodiscard]] double clusters(double returns) const;
  void count_cluster(double returns);

  // A scan in which a target with an id gave so many returns, of which `tails` were such.
  void learn(const Cloud& cloud, double returns, double tails);
  void fade();

  void archive(Archive& archive);

 private:
  // Sums over the scans of its tracks.
  struct Class {
    double scans = 0;
    double width = 0;
    double height = 0;
  };

  [[nodiscard]] double first_variance(int kind) const {
    return square(std::ldexp(extent_, kind - kGivenClass));
  }

  double extent_;
  int axes_;
  std::array<Class, kBodyClasses> classes_{};
  double scans_ = 0;
  double rate_variances_ = 0;
  double returns_ = 0;
  double tails_ = 0;
  double shared_ = 0;
  double shared_weight_ = 0;
  double looks_ = 0;
  double clusters_ = 0;
  double cluster_returns_ = 0;
};

}  // namespace fatrack::tracking
