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
  volume_ = 1;
  for (int axis = 0; axis < width; ++axis) {
    Complex direction;
    for (Index k = 0; sensor_->wraps(axis) && k < count; ++k) {
      direction += unit_phasor(sample_[(k * width) + axis]);
    }
    const double middle = std::arg(direction);
    for (Index k = 0; k < count; ++k) {
      values[k] = sensor_->difference(axis, sample_[(k * width) + axis], middle);
    }
    const auto side_without = [&](Index outer) -> Side {
      if (count < 2) {
        return {};
      }
      std::ranges::nth_element(values, values.begin() + outer);
      const double low = values[outer];
      std::ranges::nth_element(values, values.end() - 1 - outer);
      const double high = values[count - 1 - outer];
      // The k-th of n even draws is expected k / (n + 1) of the way along.
      return {.centre = middle + ((low + high) / 2),
              .length = (high - low) * (count + 1) / (count - 1 - (2 * outer))};
    };
    boxes_[0][axis] = side_without(tail);
    boxes_[1][axis] = side_without(0);
    const double least = kLeastSide * sensor_->deviation(axis);
    const double most = sensor_->wraps(axis) ? 2 * kPi : kInfinity;
    volume_ *= std::min(std::hypot(boxes_[0][axis].length, least), most);
    for (auto& box : boxes_) {
      box[axis].length = std::min(std::max(box[axis].length, least), most);
    }
  }
}

Eigen::Array2d Coverage::even_densities(Measurement position) const {
  Eigen::Array2d densities = Eigen::Array2d::Ones();
  for (int box = 0; box < densities.size(); ++box) {
    for (int axis = 0; axis < sensor_->size(); ++axis) {
      const auto [centre, length] = boxes_[box][axis];
      const double offset = sensor_->difference(axis, position[axis], centre);
      densities[box] *= 2 * std::abs(offset) <= length ? 1 / length : 0;
    }
  }
  return densities;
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
