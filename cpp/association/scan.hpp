#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/archive.hpp"
#include "common/sorting.hpp"
#include "models/sensor.hpp"

namespace fatrack::tracking {

inline constexpr Index kMaxDetections = 100000;

// One scan's detections, sorted by value, so that the order they came in has no effect.
class Scan {
 public:
  double time = 0;
  double period = 1;       // the sensor's usual time from one scan to the next
  bool is_silent = false;  // the sensor may not have looked, so a miss is no evidence

  // The detections are the caller's rows from `first_row` on.
  void fill(const Sensor& sensor, std::span<const double> positions,
            std::span<const Complex> features, std::int64_t first_row, int threads);
  void archive(Archive& archive, const Sensor& sensor);

  [[nodiscard]] Index size() const { return std::ssize(rows_); }
  [[nodiscard]] std::span<const double> positions() const { return positions_; }
  [[nodiscard]] Measurement position(Index k) const {
    return positions().subspan(k * width_, width_);
  }
  [[nodiscard]] Complex feature(Index k) const { return features_[k]; }
  [[nodiscard]] std::int64_t row(Index k) const { return rows_[k]; }

  // Gates reach into a scan at random; reading it in order first is much quicker.
  void prefetch() const;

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
    const Index begin = count_below<double>(first_, centre[0] - reach);
    Index end = begin;
    while (end < std::ssize(first_) && first_[end] <= centre[0] + reach) {
      ++end;
    }
    if (second_.empty()) {
      offer(begin, end);
      return;
    }
    const double low = centre[1] - half_width(1);
    const double high = centre[1] + half_width(1);
    const bool is_split = second_wraps_ && (low < -kPi || high >= kPi);
    for (Index k = std::max<Index>(begin - 1, 0); k < end; ++k) {
      Index from = k * strip_;
      const Index stop = std::min(from + strip_, size());
      Index to = stop;
      if (!is_split) {
        from += count_below<double>(std::span(second_).subspan(from, stop - from), low);
        for (to = from; to < stop && second_[to] <= high;) {
          ++to;
        }
      }
      offer(from, to);
    }
  }

 private:
  void index(const Sensor& sensor, int threads);

  Index width_ = 1;
  std::vector<double> positions_;
  std::vector<Complex> features_;
  std::vector<std::int64_t> rows_;

  // The index: detections in strips along the first component, each sorted along the second.
  std::vector<int> order_;
  std::vector<double> first_;
  std::vector<double> second_;
  Index strip_ = 1;
  bool second_wraps_ = false;
};

}  // namespace fatrack::tracking
