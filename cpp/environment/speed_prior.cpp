#include "environment/speed_prior.hpp"

#include <algorithm>
#include <numeric>

namespace fatrack::tracking {
namespace {

// From an eighth of the noise a scan, which is standing still, to 3,000 times the noise.
constexpr double kSlowest = 0.125;
constexpr double kClassRatio = 2.5;
// Before any track is seen, class k has the weight 1 / ((k + 1) (k + 2)). Most sensors scan so
// often that a target moves less than their noise, but any speed must stay possible.
constexpr double unlearnt(int k) {
  return (kSpeedClasses + 1.0) / (kSpeedClasses * (k + 1) * (k + 2));
}
// That counts as one track, and the scene as at most this many, so that a target unlike the others
// can still be found.
constexpr double kMostTracks = 8;
// Student's t with 16 - axes degrees of freedom stands in for the Gaussian, as it needs no exp.
constexpr double kFreedomAndAxes = 16;

double student_peak(int axes) {
  static const auto peaks = [] {
    std::array<double, kMaxMeasurement + 1> table{};
    for (int k = 1; k <= kMaxMeasurement; ++k) {
      table[k] = std::tgamma(kFreedomAndAxes / 2) / std::tgamma((kFreedomAndAxes - k) / 2) /
                 std::pow((kFreedomAndAxes - k) * kPi, k / 2.0);
    }
    return table;
  }();
  return peaks[axes];
}

}  // namespace

SpeedPrior::SpeedPrior(double max_speed, double deviation)
    : max_speed_(max_speed), deviation_(deviation) {}

void SpeedPrior::set_period(double period) {
  if (period_ == 0) {
    period_ = period;
    refresh();
  }
}

void SpeedPrior::learn(const PerSpeed& shares) {
  for (int k = 0; k < kSpeedClasses; ++k) {
    counts_[k] += shares[k];
  }
  refresh();
}

void SpeedPrior::refresh() {
  if (!std::isnan(max_speed_)) {
    variance_.fill(square(max_speed_ / 3));
    weight_ = {1};
    return;
  }
  const double seen = std::reduce(counts_.begin(), counts_.end());
  const double scale = seen > kMostTracks ? kMostTracks / seen : 1;
  double speed = kSlowest * deviation_ / period_;
  for (int k = 0; k < kSpeedClasses; ++k, speed *= kClassRatio) {
    variance_[k] = square(speed);
    weight_[k] = (unlearnt(k) + (scale * counts_[k])) / (1 + (scale * seen));
  }
}

double SpeedPrior::mean_variance(const PerSpeed& shares) const {
  return std::inner_product(shares.begin(), shares.end(), variance_.begin(), 0.0);
}

double SpeedPrior::typical_variance(const PerSpeed& shares) const {
  double mean_root = 0;
  for (int k = 0; k < kSpeedClasses; ++k) {
    mean_root += shares[k] * std::sqrt(std::sqrt(variance_[k]));
  }
  return square(square(mean_root));
}

void SpeedPrior::archive(Archive& archive) {
  archive.number("period", period_, 0);
  for (double& count : counts_) {
    archive.number("count", count, 0);
  }
  if (period_ > 0) {
    refresh();
  }
}

Displacement::Displacement(const SpeedPrior& prior, int axes, const MeasurementVector& still,
                           const MeasurementVector& per_speed)
    : axes_(axes) {
  PerSpeed product;
  product.fill(1);
  for (int axis = 0; axis < axes; ++axis) {
    for (int k = 0; k < kSpeedClasses; ++k) {
      precision_[axis][k] = 1 / (still[axis] + (per_speed[axis] * prior.variance()[k]));
      product[k] *= precision_[axis][k];
    }
  }
  const double factor = student_peak(axes);
  for (int k = 0; k < kSpeedClasses; ++k) {
    peak_[k] = factor * prior.weight()[k] * std::sqrt(product[k]);
  }
}

PerSpeed Displacement::parts(const MeasurementVector& offset) const {
  PerSpeed values;
  values.fill(1);
  for (int axis = 0; axis < axes_; ++axis) {
    const double scaled = square(offset[axis]) / (kFreedomAndAxes - axes_);
    for (int k = 0; k < kSpeedClasses; ++k) {
      values[k] += scaled * precision_[axis][k];
    }
  }
  for (int k = 0; k < kSpeedClasses; ++k) {
    values[k] = peak_[k] / square(square(square(values[k])));
  }
  return values;
}

double Displacement::density(const MeasurementVector& offset) const {
  const PerSpeed values = parts(offset);
  return std::reduce(values.begin(), values.end());
}

bool Displacement::reach(double least, double limit, MeasurementVector& squared) const {
  // Bound the density by the widest class that matters, as if it held all the wider ones too.
  double wider = 0;
  for (int k = kSpeedClasses - 1; k >= 0; --k) {
    wider += peak_[k];
    if (wider > least) {
      const auto distance = [&](double peak) {
        return std::min(
            limit, (kFreedomAndAxes - axes_) * (std::sqrt(std::sqrt(std::sqrt(peak / least))) - 1));
      };
      // The next narrower class is higher, and may reach farther.
      const int next = std::max(k - 1, 0);
      const double own = distance(wider);
      const double other = distance(std::accumulate(peak_.begin(), peak_.begin() + k, wider));
      for (int axis = 0; axis < axes_; ++axis) {
        squared[axis] = std::max(own / precision_[axis][k], other / precision_[axis][next]);
      }
      return true;
    }
  }
  return false;
}

}  // namespace fatrack::tracking
