#include "tracker/track.hpp"

#include <algorithm>

namespace fatrack::tracking {

void Track::set_span(Index first, Index end) {
  // Doubled twice, it holds the default window with little to spare.
  constexpr Index kLeastCapacity = 9;
  const Index kept_from = std::clamp(first_, first, end);
  const Index kept_end = std::clamp(this->end(), kept_from, end);
  if (end - first > capacity_) {
    capacity_ = std::max({end - first, 2 * capacity_, kLeastCapacity});
    std::vector<Step> steps(capacity_);
    std::vector<double> states(capacity_ * shape_.length());
    for (Index scan = kept_from; scan < kept_end; ++scan) {
      const Index old = (head_ + (scan - first_)) % std::ssize(steps_);
      steps[scan - first] = std::move(steps_[old]);
      std::copy_n(&states_[old * shape_.length()], shape_.length(),
                  &states[(scan - first) * shape_.length()]);
    }
    steps_.swap(steps);
    states_.swap(states);
    head_ = 0;
  } else if (first != first_ && kept_from < kept_end) {
    head_ = (head_ + (first - first_) + capacity_) % capacity_;
  }
  first_ = first;
  length_ = end - first;
  for (const auto& [from, to] : {std::pair(first, kept_from), std::pair(kept_end, end)}) {
    for (Index scan = from; scan < to; ++scan) {
      std::destroy_at(&step(scan));
      std::construct_at(&step(scan));
    }
  }
}

}  // namespace fatrack::tracking
