#include "environment/offsets.hpp"

#include <algorithm>
#include <numeric>

namespace fatrack::tracking {

namespace {

// Goodnight's sweep operator, on the posterior's precision with the information vector as its last
// column. Sweeping an offset in, or out again, solves for all those that are in.
class Tableau {
 public:
  explicit Tableau(const OffsetLikelihood& sum)
      : size_(std::ssize(sum.vector)), values_((size_ + 1) * (size_ + 1)) {
    for (Index i = 0; i < size_; ++i) {
      at(i, size_) = at(size_, i) = sum.vector[i];
      for (Index j = 0; j < size_; ++j) {
        at(i, j) = sum.matrix[i + (j * size_)] + (i == j ? 1 : 0);
      }
    }
  }

  [[nodiscard]] bool is_in(Index k) { return at(k, k) < 0; }
  [[nodiscard]] double value(Index k) { return is_in(k) ? at(k, size_) : 0; }
  [[nodiscard]] double variance(Index k) { return is_in(k) ? -at(k, k) : 1 / at(k, k); }
  // What sweeping it would add to the log evidence.
  [[nodiscard]] double gain(Index k) {
    return ((square(at(k, size_)) / at(k, k)) - std::log(std::abs(at(k, k)))) / 2;
  }

  void sweep(Index k) {
    const double pivot = at(k, k);
    for (Index j = 0; j <= size_; ++j) {
      for (Index i = 0; j != k && at(k, j) != 0 && i <= size_; ++i) {
        at(i, j) -= i == k ? 0 : at(i, k) * at(k, j) / pivot;
      }
    }
    for (Index i = 0; i <= size_; ++i) {
      at(k, i) = at(i, k) = at(i, k) / std::abs(pivot);
    }
    at(k, k) = -1 / pivot;
  }

 private:
  double& at(Index row, Index column) { return values_[row + (column * (size_ + 1))]; }

  Index size_;
  std::vector<double> values_;
};

std::vector<int> all_places(size_t count) {
  std::vector<int> places(count);
  std::iota(places.begin(), places.end(), 0);
  return places;
}

}  // namespace

Offsets::Offsets(std::vector<double> log_odds)
    : log_odds_(std::move(log_odds)), sum_(all_places(log_odds_.size())) {}

void Offsets::add(const OffsetLikelihood& likelihood) {
  const size_t count = likelihood.which.size();
  sum_.constant += likelihood.constant;
  for (size_t i = 0; i < count; ++i) {
    sum_.vector[likelihood.which[i]] += likelihood.vector[i];
    for (size_t j = 0; j < count; ++j) {
      sum_.matrix[likelihood.which[i] + (likelihood.which[j] * log_odds_.size())] +=
          likelihood.matrix[i + (j * count)];
    }
  }
}

Offsets::Fit Offsets::fit(std::span<const double> start) const {
  const Index size = std::ssize(log_odds_);
  Tableau tableau(sum_);
  Fit fit{.values = {}, .log_evidence = sum_.constant};
  const auto gain = [&](Index k) {
    return tableau.gain(k) + (tableau.is_in(k) ? -log_odds_[k] : log_odds_[k]);
  };
  const auto sweep = [&](Index k) {
    fit.log_evidence += gain(k);
    tableau.sweep(k);
  };
  for (Index k = 0; k < size; ++k) {
    if (start[k] != 0) {
      sweep(k);
    }
  }
  // Each step gains, so only rounding could make this go round.
  for (Index steps = 0; steps < 4 * size; ++steps) {
    const int best = std::ranges::max(sum_.which, {}, gain);
    if (!(gain(best) > 0)) {
      break;
    }
    sweep(best);
  }
  for (Index k = 0; k < size; ++k) {
    fit.values.push_back(tableau.value(k));
  }
  return fit;
}

double Offsets::distance(std::span<const double> one, std::span<const double> other) const {
  double sum = 0;
  for (size_t i = 0; i < one.size(); ++i) {
    for (size_t j = 0; j < one.size(); ++j) {
      sum += (one[i] - other[i]) * sum_.matrix[i + (j * one.size())] * (one[j] - other[j]);
    }
  }
  return sum;
}

std::vector<double> Offsets::deviations() const {
  Tableau tableau(sum_);
  for (const int k : sum_.which) {
    tableau.sweep(k);
  }
  std::vector<double> found;
  std::ranges::transform(sum_.which, std::back_inserter(found),
                         [&](int k) { return std::sqrt(tableau.variance(k)); });
  return found;
}

void Offsets::archive(Archive& archive) {
  for (double& value : sum_.vector) {
    archive.number("vector", value);
  }
  for (double& value : sum_.matrix) {
    archive.number("matrix", value);
  }
}

}  // namespace fatrack::tracking
