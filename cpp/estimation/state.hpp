#pragma once

#include <span>
#include <type_traits>

#include "estimation/sizes.hpp"

// States lie side by side in flat arrays, and are handled through these views.
namespace fatrack::tracking {

// Raising the variances by this share outweighs the rounding of a step, so a covariance stays
// positive definite even where its true condition number is beyond double precision.
inline constexpr double kInflation = 1e-14;

constexpr Index gaussian_length(int size) { return Index{size} * (size + 1); }

// The mean, then the covariance.
template <class Value>
class GaussianView {
 public:
  GaussianView(Value* values, int size) : values_(values), size_(size) {}
  // NOLINTNEXTLINE(google-explicit-constructor): like a pointer, it converts to its const form.
  operator GaussianView<const Value>() const { return {values_, size_}; }

  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] std::span<Value> mean() const { return {values_, values_ + size_}; }
  [[nodiscard]] std::span<Value> covariance() const { return values().subspan(size_); }
  [[nodiscard]] std::span<Value> values() const {
    return {values_, values_ + gaussian_length(size_)};
  }

 private:
  Value* values_;
  int size_;
};
using Gaussian = GaussianView<double>;
using ConstGaussian = GaussianView<const double>;

// Room for one Gaussian on the stack.
class LocalGaussian {
 public:
  explicit LocalGaussian(int size) : size_(size) {}
  [[nodiscard]] Gaussian view() { return {values_.data(), size_}; }

 private:
  std::array<double, gaussian_length(kMaxState)> values_;
  int size_;
};

struct MixtureShape {
  int size = 0;
  int modes = 1;

  [[nodiscard]] constexpr Index length() const {
    return (modes * gaussian_length(size)) + (modes > 1 ? modes : 0);
  }
};

// A Gaussian for each motion mode and then, if there are several, their probabilities.
template <class Value>
class MixtureView {
 public:
  MixtureView(Value* values, MixtureShape shape) : values_(values), shape_(shape) {}
  // NOLINTNEXTLINE(google-explicit-constructor): like a pointer, it converts to its const form.
  operator MixtureView<const Value>() const { return {values_, shape_}; }

  [[nodiscard]] int size() const { return shape_.size; }
  [[nodiscard]] int modes() const { return shape_.modes; }
  [[nodiscard]] GaussianView<Value> mode(int k) const {
    return {values_ + (k * gaussian_length(size())), size()};
  }
  [[nodiscard]] double weight(int k) const { return modes() > 1 ? weights()[k] : 1; }
  [[nodiscard]] std::span<Value> weights() const {
    return values().subspan(modes() * gaussian_length(size()));
  }
  [[nodiscard]] std::span<Value> values() const { return {values_, values_ + shape_.length()}; }

 private:
  Value* values_;
  MixtureShape shape_;
};
using Mixture = MixtureView<double>;
using ConstMixture = MixtureView<const double>;

// Matches the first two moments of a weighted sum of Gaussians, one term at a time.
class MomentMatcher {
 public:
  explicit MomentMatcher(Gaussian sum) : sum_(sum) {}
  // The first term is kept even if it weighs nothing, so that the sum is always a Gaussian.
  void add(double weight, ConstGaussian term);
  [[nodiscard]] bool is_empty() const { return is_empty_; }

 private:
  Gaussian sum_;
  double total_ = 0;
  bool is_empty_ = true;
};

// The Gaussian with the mixture's mean and covariance.
void collapse(ConstMixture mixture, Gaussian collapsed);
// Every mode gets this Gaussian, and the same probability.
void fill_modes(ConstGaussian gaussian, Mixture mixture);

}  // namespace fatrack::tracking
