#include "tracking/scan.hpp"

#include <algorithm>
#include <numeric>

#include "common/parallel.hpp"

namespace fatrack::tracking {
namespace {

using Keyed = std::pair<double, int>;

// std::lower_bound's branches are unpredictable, and cost more here than the rest of the gate.
Index count_below(std::span<const double> sorted, double limit) {
  Index first = 0;
  Index length = std::ssize(sorted);
  for (; length > 1; length -= length / 2) {
    first += sorted[first + (length / 2) - 1] < limit ? length / 2 : 0;
  }
  return first + (length == 1 && sorted[first] < limit ? 1 : 0);
}

// Deals the items into buckets of equal width first, which sorts evenly spread keys in linear time.
// `before` must order by key, and may break ties.
template <class Before>
void sort_by_key(std::vector<Keyed>& items, const Before& before) {
  constexpr Index kWorthBuckets = 32;
  const Index count = std::ssize(items);
  double low = kInfinity;
  double high = -kInfinity;
  for (const Keyed& item : items) {
    low = std::min(low, item.first);
    high = std::max(high, item.first);
  }
  const double scale = static_cast<double>(count - 1) / (high - low);
  if (count < kWorthBuckets || !std::isnormal(scale)) {
    std::ranges::sort(items, before);
    return;
  }
  const auto bucket = [&](const Keyed& item) {
    return std::min(static_cast<Index>((item.first - low) * scale), count - 1);
  };
  std::vector<int> ends(count + 1);
  for (const Keyed& item : items) {
    ++ends[bucket(item) + 1];
  }
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<Keyed> dealt(count);
  for (const Keyed& item : items) {
    dealt[ends[bucket(item)]++] = item;
  }
  int begin = 0;
  for (const int end : ends) {
    if (end - begin > 1) {
      std::sort(dealt.begin() + begin, dealt.begin() + end, before);
    }
    begin = end;
  }
  items.swap(dealt);
}

}  // namespace

void Scan::fill(const Model& model, std::span<const double> new_positions,
                std::span<const Complex> new_features, std::int64_t first_row) {
  const Index width = model.measurement_size;
  const Index count = std::ssize(new_positions) / width;
  const auto feature = [&](int k) {
    return is_present(new_features[k]) ? new_features[k] : kMissing;
  };
  const auto feature_key = [&](int k) {
    const Complex value = feature(k);
    return is_present(value) ? std::tuple(value.real(), value.imag(), k)
                             : std::tuple(kInfinity, 0.0, k);
  };
  std::vector<Keyed> sorted(count);
  for (int k = 0; k < count; ++k) {
    sorted[k] = {new_positions[k * width], k};
  }
  sort_by_key(sorted, [&](const Keyed& a, const Keyed& b) {
    if (a.first != b.first) {
      return a.first < b.first;
    }
    for (Index axis = 1; axis < width; ++axis) {
      if (new_positions[(a.second * width) + axis] != new_positions[(b.second * width) + axis]) {
        return new_positions[(a.second * width) + axis] < new_positions[(b.second * width) + axis];
      }
    }
    return feature_key(a.second) < feature_key(b.second);
  });
  positions.resize(count * width);
  features.resize(count);
  rows.resize(count);
  roles.assign(count, Role::kOpen);
  for (Index k = 0; k < count; ++k) {
    for (Index axis = 0; axis < width; ++axis) {
      positions[(k * width) + axis] = new_positions[(sorted[k].second * width) + axis];
    }
    features[k] = feature(sorted[k].second);
    rows[k] = first_row + sorted[k].second;
  }
}

void Scan::index(const Model& model, int threads) {
  constexpr Index kWorthAThread = 512;
  constexpr Index kWorthStrips = 64;
  const Index width = model.measurement_size;
  const Index count = size();
  order.resize(count);
  std::iota(order.begin(), order.end(), 0);
  second.clear();
  const bool strips = width > 1 && count > kWorthStrips;
  strip = strips ? static_cast<Index>(1.5 * std::sqrt(static_cast<double>(count))) : 1;
  const auto second_of = [&](int k) {
    const double value = positions[(k * width) + 1];
    return model.polar ? wrap_angle(value) : value;
  };
  first.resize((count + strip - 1) / strip);
  for (Index k = 0; k < std::ssize(first); ++k) {
    first[k] = positions[k * strip * width];
  }
  if (!strips) {
    return;
  }
  second.resize(count);
  parallel_for(
      std::ssize(first), 1 + (kWorthAThread / strip), threads, [&](Index begin, Index end, int) {
        std::vector<Keyed> members;
        for (Index start = begin * strip; start < std::min(end * strip, count); start += strip) {
          members.clear();
          for (auto k = static_cast<int>(start); k < std::min(start + strip, count); ++k) {
            members.emplace_back(second_of(k), k);
          }
          sort_by_key(members, std::less{});
          for (Index k = 0; k < std::ssize(members); ++k) {
            std::tie(second[start + k], order[start + k]) = members[k];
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
  whole(second);
  whole(order);
  whole(positions);
  whole(roles);
}

void Scan::gate(const Model& model, const Kalman& kalman, const Expectation& expected, double limit,
                std::vector<Edge>& edges) const {
  const Index before = std::ssize(edges);
  const auto test = [&](Index begin, Index end) {
    if (begin < end) {
      kalman.gate(expected, positions.data(), {order.data() + begin, order.data() + end}, limit,
                  edges);
    }
  };
  // The gate's bounding box, widened for rounding.
  const auto half_width = [&](int axis) {
    return std::sqrt(limit * expected.variance[axis]) * (1 + 1e-9);
  };
  const double reach = half_width(0);
  const Index begin = count_below(first, expected.mean[0] - reach);
  Index end = begin;
  while (end < std::ssize(first) && first[end] <= expected.mean[0] + reach) {
    ++end;
  }
  if (second.empty()) {
    test(begin, end);
  } else {
    const double low = expected.mean[1] - half_width(1);
    const double high = expected.mean[1] + half_width(1);
    const bool wraps = model.polar && (low < -kPi || high >= kPi);
    for (Index k = std::max<Index>(begin - 1, 0); k < end; ++k) {
      Index from = k * strip;
      const Index stop = std::min(from + strip, size());
      Index to = stop;
      if (!wraps) {
        from += count_below(std::span(second).subspan(from, stop - from), low);
        for (to = from; to < stop && second[to] <= high;) {
          ++to;
        }
      }
      test(from, to);
    }
  }
  keep_nearest(edges, before, kMaxGated);
}

void keep_nearest(std::vector<Edge>& edges, Index from, Index count) {
  if (std::ssize(edges) - from > count) {
    const auto nearer = [](const Edge& a, const Edge& b) {
      return std::pair(a.distance, a.detection) < std::pair(b.distance, b.detection);
    };
    std::nth_element(edges.begin() + from, edges.begin() + from + count, edges.end(), nearer);
    edges.resize(from + count);
  }
}

}  // namespace fatrack::tracking
