#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/archive.hpp"
#include "common/sorting.hpp"
#include "estimation/sensor.hpp"

namespace fatrack::tracking {

inline constexpr Index kMaxDetections = 100000;

// One scan's detections, sorted by value, so that the order they came in has no effect.
class Scan {
 public:
  double time = 0;
  double period = 1;  // the sensor's usual time from one scan to the next
  double pace = 1;    // the same for the scene: the shortest period of a sensor that locates
  int sensor = 0;
  Pose pose;
  bool is_silent = false;  // the sensor may not have looked, so a miss is no evidence

  struct Rows {
    std::span<const double> positions;
    Index width = 0;  // of a row there, which may have more than the sensor measures
    std::span<const Complex> features{};
    std::span<const double> details{};        // packed, or none
    std::span<const std::int64_t> numbers{};  // the caller's; if none, from `first` on
    std::int64_t first = 0;
    bool may_repeat = true;  // if not, a row that was logged twice counts once
    // Such as its strength: `attribute_count` for each row, NaN where it has none; or none at all.
    std::span<const double> attributes{};
    Index attribute_count = 0;
  };
  void fill(const Sensor& model, const Rows& given);
  // The sensor and the pose are the owner's to archive.
  void archive(Archive& archive, const Sensor& model);
  void archive_attribute(Archive& archive, Index column);

  [[nodiscard]] Index size() const { return std::ssize(rows_); }
  [[nodiscard]] Index rows_given() const { return rows_given_; }
  [[nodiscard]] std::span<const double> positions() const { return positions_; }
  [[nodiscard]] Measurement position(Index k) const {
    return positions().subspan(k * width_, width_);
  }
  [[nodiscard]] Sightings sightings() const { return {positions_, details_}; }
  [[nodiscard]] Sighting sighting(Index k) const { return sightings().of(k, width_); }
  // The earliest detection's lag and shift, with the largest noise of any. None without details.
  [[nodiscard]] const Detail* extreme() const { return details_.empty() ? nullptr : &extreme_; }
  [[nodiscard]] bool has_features() const { return has_features_; }
  [[nodiscard]] Complex feature(Index k) const { return features_[k]; }
  // One value for each detection, or none if no detection has one.
  [[nodiscard]] std::span<const double> attribute(Index column) const {
    return column >= 0 && column < std::ssize(attributes_) ? attributes_[column]
                                                           : std::span<const double>();
  }
  [[nodiscard]] bool has_attributes() const { return !attributes_.empty(); }
  [[nodiscard]] std::int64_t row(Index k) const { return rows_[k]; }

  // Gates reach into a scan at random; reading it in order first is much quicker.
  void prefetch() const;
  void prefetch_detection(Index k) const {
    fatrack::prefetch(&positions_[k * width_]);
    fatrack::prefetch(&features_[k]);
    fatrack::prefetch(&rows_[k]);
  }

  // Calls visit(detections) on runs that hold all those in the box around `centre` whose half
  // widths are sqrt(limit * variance), and few others.
  template <class Visit>
  void search(const MeasurementVector& centre, const MeasurementVector& variance, double limit,
              const Visit& visit) const {
    const auto half_width = [&](int axis) {
      return std::sqrt(limit * variance[axis]) * (1 + 1e-9);  // widened for rounding
    };
    const auto offer = [&](Index begin, Index end) {
      if (begin < end) {
        visit(std::span(order_).subspan(begin, end - begin));
      }
    };
    const double reach = half_width(0);
    const double second_reach = strips_.empty() ? 0 : half_width(1);
    if (first_wraps_ && !(std::abs(centre[0]) + reach < kPi)) {
      offer(0, size());
      return;
    }
    const Index begin = count_below<double>(first_, centre[0] - reach);
    Index end = begin;
    while (end < std::ssize(first_) && first_[end] <= centre[0] + reach) {
      ++end;
    }
    if (strips_.empty()) {
      offer(begin, end);
      return;
    }
    const double low = centre[1] - second_reach;
    const double high = centre[1] + second_reach;
    const bool is_split = second_wraps_ && (low < -kPi || high >= kPi);
    for (Index k = std::max<Index>(begin - 1, 0); k < end; ++k) {
      const Strip& strip = strips_[k];
      const int* starts = &bucket_starts_[k * buckets_];
      offer(starts[is_split ? 0 : strip.bucket(low, buckets_)],
            starts[is_split ? buckets_ : strip.bucket(high, buckets_) + 1]);
    }
  }

 private:
  struct Strip {
    double low = 0;
    double scale = 0;

    [[nodiscard]] Index bucket(double value, Index buckets) const {
      const double place = (value - low) * scale;
      return static_cast<Index>(std::min(place > 0 ? place : 0, static_cast<double>(buckets - 1)));
    }
  };

  void index(const Sensor& model);
  void index_strip(Index k);

  Index width_ = 1;
  Index rows_given_ = 0;
  std::vector<double> positions_;
  std::vector<Complex> features_;
  std::vector<std::int64_t> rows_;
  std::vector<std::vector<double>> attributes_;
  std::vector<Detail> details_;
  Detail extreme_;

  // The index: detections in strips along the first component, each dealt into buckets of
  // equal width along the second.
  std::vector<int> order_;
  std::vector<double> first_;
  std::vector<Strip> strips_;
  std::vector<int> bucket_starts_;
  Index strip_ = 1;    // the detections in each
  Index buckets_ = 0;  // and the buckets
  bool has_features_ = false;
  bool first_wraps_ = false;
  bool second_wraps_ = false;
};

}  // namespace fatrack::tracking
