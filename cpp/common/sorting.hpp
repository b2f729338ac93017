#pragma once

#include <algorithm>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "common/numbers.hpp"

namespace fatrack {

// std::lower_bound's branches are unpredictable, and cost more than all the rest of a gate.
template <class Value>
Index count_below(std::span<const Value> sorted, Value limit) {
  constexpr Index kAtOnce = 16;  // comparisons that need not wait for each other
  Index first = 0;
  Index length = std::ssize(sorted);
  for (; length > kAtOnce; length -= length / 2) {
    first += sorted[first + (length / 2) - 1] < limit ? length / 2 : 0;
  }
  Index count = first;
  for (const Value value : sorted.subspan(first, length)) {
    count += value < limit ? 1 : 0;
  }
  return count;
}

// Deals the items into buckets of equal width first, which sorts evenly spread keys in linear time.
// `before` must order by key, and may break ties.
template <class Key, class Before>
void sort_by_key(std::vector<std::pair<Key, int>>& items, const Before& before) {
  using Keyed = std::pair<Key, int>;
  constexpr Index kWorthBuckets = 32;
  const Index count = std::ssize(items);
  double low = kInfinity;
  double high = -kInfinity;
  for (const Keyed& item : items) {
    low = std::min<double>(low, item.first);
    high = std::max<double>(high, item.first);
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

}  // namespace fatrack
