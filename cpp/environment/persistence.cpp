#include "environment/persistence.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

constexpr Index kTrialsAScan = 8;
constexpr double kPersistenceMemory = 0.998;  // 500 scans
constexpr double kPriorTrials = 5;
// Where targets come and go often, those too brief for a track must not make all new ones look like
// false echoes. So each confirmed track counts as this many detections that did not come again.
constexpr double kTrialsABirth = 5;
// Beyond this, even a steady target could not be confirmed within a window.
constexpr double kMostPersistence = 0.5;
// In variances of the noise: two standard deviations of the difference between two detections.
constexpr double kSamePlace = 8;

bool has_one_at(const Sensor& sensor, const Persistence::Leftovers& left, Measurement place) {
  MeasurementVector centre{};
  MeasurementVector variance{};
  for (int axis = 0; axis < sensor.size(); ++axis) {
    centre[axis] = sensor.difference(axis, place[axis], 0);
    variance[axis] = square(sensor.deviation(axis));
  }
  const auto is_there = [&](int detection) -> bool {
    for (int axis = 0; axis < sensor.size(); ++axis) {
      const double apart =
          sensor.difference(axis, left.scan->position(detection)[axis], place[axis]);
      if (square(apart) > kSamePlace * variance[axis]) {
        return false;
      }
    }
    return left.includes(detection);
  };
  bool is_found = false;
  left.scan->search(centre, variance, kSamePlace, [&](std::span<const int> detections) {
    is_found = is_found || std::ranges::any_of(detections, is_there);
  });
  return is_found;
}

}  // namespace

void Persistence::learn(const Sensor& sensor, const Leftovers& first, const Leftovers& next,
                        const Leftovers& much_later) {
  if (!std::isnan(given_)) {
    return;
  }
  trials_ *= kPersistenceMemory;
  repeats_ *= kPersistenceMemory;
  const Index count = std::min(first.scan->size(), kTrialsAScan);
  const double stands_for = static_cast<double>(first.scan->size()) / std::max<Index>(count, 1);
  for (Index trial = 0; trial < count; ++trial) {
    const Index k = ((2 * trial) + 1) * first.scan->size() / (2 * count);
    if (!first.includes(k)) {
      continue;
    }
    // Chance, or a target that stands still, fills the place as often in the one as in the other.
    const double lasting = has_one_at(sensor, much_later, first.scan->position(k)) ? 1 : 0;
    const double repeated = has_one_at(sensor, next, first.scan->position(k)) ? 1 : 0;
    trials_ += (1 - lasting) * stands_for;
    repeats_ += (repeated - lasting) * stands_for;
  }
}

void Persistence::count_birth() { trials_ += kTrialsABirth; }

double Persistence::probability(Index scans) const {
  const double once = std::clamp(std::isnan(given_) ? repeats_ / (trials_ + kPriorTrials) : given_,
                                 0.0, kMostPersistence);
  double value = once;
  for (Index k = 1; k < scans && value > 0; ++k) {
    value = value > 1e-6 ? value * once : 0;
  }
  return value;
}

void Persistence::archive(Archive& archive) {
  archive.number("trials", trials_, 0);
  archive.number("repeats", repeats_);
}

}  // namespace fatrack::tracking
