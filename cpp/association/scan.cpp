#include "association/scan.hpp"

#include <algorithm>
#include <numeric>

#include "common/parallel.hpp"
#include "common/sorting.hpp"

namespace fatrack::tracking {
namespace {

using Keyed = std::pair<double, int>;

}  // namespace

void Scan::fill(const Sensor& sensor, std::span<const double> positions,
                std::span<const Complex> features, std::int64_t first_row, int threads) {
  const Index width = width_ = sensor.size();
  const Index count = std::ssize(positions) / width;
  const auto sample = [&](int k) { return is_present(features[k]) ? features[k] : kMissing; };
  const auto feature_key = [&](int k) {
    const Complex value = sample(k);
    return is_present(value) ? std::tuple(value.real(), value.imag(), k)
                             : std::tuple(kInfinity, 0.0, k);
  };
  std::vector<Keyed> sorted(count);
  for (int k = 0; k < count; ++k) {
    sorted[k] = {positions[k * width], k};
  }
  sort_by_key(sorted, [&](const Keyed& a, const Keyed& b) {
    if (a.first != b.first) {
      return a.first < b.first;
    }
    for (Index axis = 1; axis < width; ++axis) {
      if (positions[(a.second * width) + axis] != positions[(b.second * width) + axis]) {
        return positions[(a.second * width) + axis] < positions[(b.second * width) + axis];
      }
    }
    return feature_key(a.second) < feature_key(b.second);
  });
  positions_.resize(count * width);
  features_.resize(count);
  rows_.resize(count);
  for (Index k = 0; k < count; ++k) {
    for (Index axis = 0; axis < width; ++axis) {
      positions_[(k * width) + axis] = positions[(sorted[k].second * width) + axis];
    }
    features_[k] = sample(sorted[k].second);
    rows_[k] = first_row + sorted[k].second;
  }
  index(sensor, threads);
}

void Scan::index(const Sensor& sensor, int threads) {
  constexpr Index kWorthAThread = 512;
  constexpr Index kWorthStrips = 64;
  const Index width = width_;
  second_wraps_ = sensor.wraps(1);
  const Index count = size();
  order_.resize(count);
  std::iota(order_.begin(), order_.end(), 0);
  second_.clear();
  const bool strips = width > 1 && count > kWorthStrips;
  strip_ = strips ? static_cast<Index>(1.5 * std::sqrt(static_cast<double>(count))) : 1;
  const auto second_of = [&](int k) {
    const double value = positions_[(k * width) + 1];
    return second_wraps_ ? wrap_angle(value) : value;
  };
  first_.resize((count + strip_ - 1) / strip_);
  for (Index k = 0; k < std::ssize(first_); ++k) {
    first_[k] = positions_[k * strip_ * width];
  }
  if (!strips) {
    return;
  }
  second_.resize(count);
  parallel_for(
      std::ssize(first_), 1 + (kWorthAThread / strip_), threads, [&](Index begin, Index end, int) {
        std::vector<Keyed> members;
        for (Index start = begin * strip_; start < std::min(end * strip_, count); start += strip_) {
          members.clear();
          for (auto k = static_cast<int>(start); k < std::min(start + strip_, count); ++k) {
            members.emplace_back(second_of(k), k);
          }
          sort_by_key(members, std::less{});
          for (Index k = 0; k < std::ssize(members); ++k) {
            std::tie(second_[start + k], order_[start + k]) = members[k];
          }
        }
      });
}

void Scan::prefetch() const {
  const auto whole = [](const auto& values) {
    if (!values.empty()) {
      fatrack::prefetch(values.data(), std::ssize(values));
    }
  };
  whole(second_);
  whole(order_);
  whole(positions_);
}

void Scan::archive(Archive& archive, const Sensor& sensor) {
  archive.number("time", time);
  archive.number("period", period, 1e-300);
  archive.number("is_silent", is_silent, 0, 1);
  archive.size("size", rows_, "row");
  archive.check(size() <= kMaxDetections);
  width_ = sensor.size();
  positions_.resize(size() * width_);
  features_.resize(size());
  for (Index k = 0; k < size(); ++k) {
    archive.number("row", rows_[k], 0);
    archive.any("feature", features_[k]);
  }
  for (double& value : positions_) {
    archive.number("position", value);
  }
  if (archive.is_reading()) {
    index(sensor, 1);
  }
}

}  // namespace fatrack::tracking
