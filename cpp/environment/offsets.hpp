#pragma once

#include <span>
#include <vector>

#include "common/archive.hpp"

namespace fatrack::tracking {

// The log likelihood of some offsets b, each in units of its prior deviation:
// constant + vector . b - b . matrix b / 2.
struct OffsetLikelihood {
  explicit OffsetLikelihood(std::vector<int> places = {})
      : which(std::move(places)), vector(which.size()), matrix(which.size() * which.size()) {}

  std::vector<int> which;  // their places among all
  double constant = 0;
  std::vector<double> vector;
  std::vector<double> matrix;
};

// What is known of all the sensors' offsets. Each is either exactly 0 or Gaussian, and is taken for
// 0 until the other is likelier. An estimate of an offset that is not there would only add noise.
class Offsets {
 public:
  // `log_odds` are each one's prior odds of not being 0.
  explicit Offsets(std::vector<double> log_odds);

  void add(const OffsetLikelihood& likelihood);

  struct Fit {
    std::vector<double> values;
    double log_evidence = 0;  // of all that was added, for that choice of those that are not 0
  };
  // Goes from the choice in `start` to a better one, by one offset at a time.
  [[nodiscard]] Fit fit(std::span<const double> start) const;
  // Squared, in standard errors.
  [[nodiscard]] double distance(std::span<const double> one, std::span<const double> other) const;
  // Each one's, were none of them taken for 0.
  [[nodiscard]] std::vector<double> deviations() const;

  void archive(Archive& archive);

 private:
  std::vector<double> log_odds_;
  OffsetLikelihood sum_;
};

}  // namespace fatrack::tracking
