#include "association/scan.hpp"

#include <algorithm>
#include <numeric>

#include "common/sorting.hpp"

namespace fatrack::tracking {
namespace {

using Keyed = std::pair<double, int>;

Detail unpack(std::span<const double> values) {
  Detail detail{.lag = values[0]};
  std::ranges::copy(values.subspan(1, 3), detail.shift.begin());
  std::ranges::copy(values.subspan(4, kMaxMeasurement), detail.deviation.begin());
  return detail;
}

}  // namespace

void Scan::fill(const Sensor& model, const Rows& given) {
  const Index width = width_ = model.size();
  Index count = rows_given_ = std::ssize(given.positions) / given.width;
  const bool wraps = model.wraps(0);
  const auto value_of = [&](int k, Index axis) {
    const double value = given.positions[(k * given.width) + axis];
    return wraps && axis == 0 ? wrap_angle(value) : value;
  };
  const auto sample = [&](int k) {
    return !given.features.empty() && is_present(given.features[k]) ? given.features[k] : kMissing;
  };
  const auto feature_key = [&](int k) {
    const Complex value = sample(k);
    return is_present(value) ? std::pair(value.real(), value.imag()) : std::pair(kInfinity, 0.0);
  };
  const Index attributes = given.attributes.empty() ? 0 : given.attribute_count;
  const auto attribute_key = [&](int k, Index column) {
    const double value = given.attributes[(k * attributes) + column];
    return std::isfinite(value) ? value : kInfinity;
  };
  // By the first of the sample and the attributes in which they differ.
  const auto compare_rest = [&](int a, int b) {
    std::partial_ordering order = feature_key(a) <=> feature_key(b);
    for (Index column = 0; std::is_eq(order) && column < attributes; ++column) {
      order = attribute_key(a, column) <=> attribute_key(b, column);
    }
    return order;
  };
  std::vector<Keyed> sorted(count);
  for (int k = 0; k < count; ++k) {
    sorted[k] = {value_of(k, 0), k};
  }
  sort_by_key(sorted, [&](const Keyed& a, const Keyed& b) {
    if (a.first != b.first) {
      return a.first < b.first;
    }
    for (Index axis = 1; axis < width; ++axis) {
      if (value_of(a.second, axis) != value_of(b.second, axis)) {
        return value_of(a.second, axis) < value_of(b.second, axis);
      }
    }
    const std::partial_ordering order = compare_rest(a.second, b.second);
    return std::is_eq(order) ? a.second < b.second : std::is_lt(order);
  });
  if (!given.may_repeat) {
    const auto repeats = std::ranges::unique(sorted, [&](const Keyed& a, const Keyed& b) {
      const auto agree = [&](std::span<const double> table, Index length) {
        return table.empty() || std::ranges::equal(table.subspan(a.second * length, length),
                                                   table.subspan(b.second * length, length));
      };
      return a.first == b.first && agree(given.positions, given.width) &&
             agree(given.details, kDetailLength) && std::is_eq(compare_rest(a.second, b.second));
    });
    count -= std::ssize(repeats);
    sorted.resize(count);
  }
  positions_.resize(count * width);
  features_.resize(count);
  rows_.resize(count);
  for (Index k = 0; k < count; ++k) {
    for (Index axis = 0; axis < width; ++axis) {
      positions_[(k * width) + axis] = value_of(sorted[k].second, axis);
    }
    features_[k] = sample(sorted[k].second);
    rows_[k] =
        given.numbers.empty() ? given.first + sorted[k].second : given.numbers[sorted[k].second];
  }
  attributes_.clear();
  for (Index column = 0; column < attributes; ++column) {
    const auto is_given = [&](const Keyed& item) {
      return attribute_key(item.second, column) < kInfinity;
    };
    if (std::ranges::any_of(sorted, is_given)) {
      attributes_.resize(column + 1);
      for (const Keyed& item : sorted) {
        attributes_[column].push_back(is_given(item) ? attribute_key(item.second, column) : kNaN);
      }
    }
  }
  details_.clear();
  if (std::ranges::any_of(given.details, [](double value) { return value != 0; })) {
    for (const Keyed& item : sorted) {
      details_.push_back(unpack(given.details.subspan(Index{item.second} * kDetailLength)));
    }
  }
  index(model);
}

void Scan::index(const Sensor& model) {
  constexpr Index kWorthStrips = 64;
  const Index width = width_;
  has_features_ = std::ranges::any_of(features_, is_present);
  first_wraps_ = model.wraps(0);
  second_wraps_ = model.wraps(1);
  if (!details_.empty()) {
    extreme_ = *std::ranges::min_element(details_, {}, &Detail::lag);
    for (const Detail& detail : details_) {
      for (int axis = 0; axis < width; ++axis) {
        extreme_.deviation[axis] =
            std::max({extreme_.deviation[axis], detail.deviation[axis], model.deviation(axis)});
      }
    }
  }
  const Index count = size();
  order_.resize(count);
  std::iota(order_.begin(), order_.end(), 0);
  strips_.clear();
  const bool strips = width > 1 && model.folded_axis() != 1 && count > kWorthStrips;
  strip_ = strips ? static_cast<Index>(1.5 * std::sqrt(static_cast<double>(count))) : 1;
  first_.resize((count + strip_ - 1) / strip_);
  for (Index k = 0; k < std::ssize(first_); ++k) {
    first_[k] = positions_[k * strip_ * width];
  }
  if (!strips) {
    return;
  }
  buckets_ = 2 * strip_;
  strips_.resize(first_.size());
  bucket_starts_.assign((strips_.size() * buckets_) + 1, 0);
  for (Index k = 0; k < std::ssize(strips_); ++k) {
    index_strip(k);
  }
  bucket_starts_.back() = static_cast<int>(count);
}

// A counting sort.
void Scan::index_strip(Index k) {
  const auto begin = static_cast<int>(k * strip_);
  const auto end = static_cast<int>(std::min(begin + strip_, size()));
  const auto second_of = [&](int detection) {
    const double value = positions_[(detection * width_) + 1];
    return second_wraps_ ? wrap_angle(value) : value;
  };
  double low = kInfinity;
  double high = -kInfinity;
  for (int detection = begin; detection < end; ++detection) {
    low = std::min(low, second_of(detection));
    high = std::max(high, second_of(detection));
  }
  const double scale = static_cast<double>(buckets_) / (high - low);
  const Strip strip = strips_[k] = {low, std::isnormal(scale) ? scale : 0};
  const std::span<int> starts = std::span(bucket_starts_).subspan(k * buckets_, buckets_);
  for (int detection = begin; detection < end; ++detection) {
    ++starts[strip.bucket(second_of(detection), buckets_)];
  }
  std::inclusive_scan(starts.begin(), starts.end(), starts.begin(), std::plus{}, begin);
  for (int detection = end - 1; detection >= begin; --detection) {
    order_[--starts[strip.bucket(second_of(detection), buckets_)]] = detection;
  }
}

void Scan::prefetch() const {
  const auto whole = [](const auto& values) {
    if (!values.empty()) {
      fatrack::prefetch(values.data(), std::ssize(values));
    }
  };
  whole(bucket_starts_);
  whole(order_);
  whole(positions_);
}

void Scan::archive(Archive& archive, const Sensor& model) {
  archive.number("time", time);
  archive.number("period", period, 1e-300);
  archive.number("pace", pace, 1e-300);
  archive.number("is_silent", is_silent, 0, 1);
  archive.size("size", rows_, "row");
  archive.check(size() <= kMaxDetections);
  width_ = model.size();
  positions_.resize(size() * width_);
  features_.resize(size());
  for (Index k = 0; k < size(); ++k) {
    archive.number("row", rows_[k], 0);
    archive.any("feature", features_[k]);
  }
  for (double& value : positions_) {
    archive.number("position", value);
  }
  archive.size("detail_count", details_, "lag");
  archive.check(details_.empty() || std::ssize(details_) == size());
  for (Detail& detail : details_) {
    archive.number("lag", detail.lag);
    for (double& value : detail.shift) {
      archive.number("shift", value);
    }
    for (double& value : detail.deviation) {
      archive.number("deviation", value, 0);
    }
  }
  if (archive.is_reading()) {
    index(model);
  }
}

void Scan::archive_attribute(Archive& archive, Index column) {
  std::vector<double> values(attribute(column).begin(), attribute(column).end());
  archive.size("count", values, "value");
  archive.check(values.empty() || std::ssize(values) == size());
  for (double& value : values) {
    archive.any("value", value);
  }
  if (!values.empty()) {
    attributes_.resize(std::max(std::ssize(attributes_), column + 1));
    attributes_[column] = std::move(values);
  }
}

}  // namespace fatrack::tracking
