#include "environment/coverage.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

constexpr Index kSampleSize = 256;  // gives a side to a few percent
constexpr Index kSampleAScan = 32;
constexpr double kTail = 0.1;
// In standard deviations; with less, a lone target would count as dense clutter around itself.
constexpr double kLeastSide = 20;

}  // namespace

void Coverage::learn(const Scan& scan) {
  const Index width = sensor_->size();
  const Index count = std::min(scan.size(), kSampleAScan);
  for (Index k = 0; k < count; ++k, ++added_) {
    sample_.resize(std::min(added_ + 1, kSampleSize) * width);
    std::ranges::copy(scan.position(((2 * k) + 1) * scan.size() / (2 * count)),
                      sample_.begin() + ((added_ % kSampleSize) * width));
  }
  if (added_ > measured_at_ + std::min(measured_at_ / 2, kSampleSize)) {
    measured_at_ = added_;
    measure();
  }
}

void Coverage::measure() {
  const int width = sensor_->size();
  const Index count = std::ssize(sample_) / width;
  const auto tail = static_cast<Index>(kTail * static_cast<double>(count));
  std::vector<double> values(count);
  volume_ = filled_share_ = 1;
  for (int axis = 0; axis < width; ++axis) {
    Complex direction;
    for (Index k = 0; sensor_->wraps(axis) && k < count; ++k) {
      direction += unit_phasor(sample_[(k * width) + axis]);
    }
    const double middle = std::arg(direction);
    for (Index k = 0; k < count; ++k) {
      values[k] = sensor_->difference(axis, sample_[(k * width) + axis], middle);
    }
    double side = 0;
    if (count > 1) {
      std::ranges::nth_element(values, values.begin() + tail);
      const double low = values[tail];
      std::ranges::nth_element(values, values.end() - 1 - tail);
      // The k-th of n even draws is expected k / (n + 1) of the way along.
      side = (values[count - 1 - tail] - low) * (count + 1) / (count - 1 - (2 * tail));
    }
    const double least = kLeastSide * sensor_->deviation(axis);
    const double most = sensor_->wraps(axis) ? 2 * kPi : kInfinity;
    const double wide = std::min(std::hypot(side, least), most);
    volume_ *= wide;
    filled_share_ *= std::min(std::max(side, least), most) / wide;
  }
}

void Coverage::archive(Archive& archive) {
  archive.number("added", added_, 0);
  archive.number("measured_at", measured_at_, 0);
  archive.number("volume", volume_, 0);
  sample_.resize(std::min(added_, kSampleSize) * sensor_->size());
  for (double& value : sample_) {
    archive.number("sample", value);
  }
}

}  // namespace fatrack::tracking
