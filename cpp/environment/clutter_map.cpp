#include "environment/clutter_map.hpp"

#include <algorithm>

#include "common/parallel.hpp"
#include "common/sorting.hpp"

namespace fatrack::tracking {
namespace {

constexpr int kLookBits = 7;
constexpr int kPlaceBits = 55;
constexpr std::int64_t kLookMask = (1 << kLookBits) - 1;
constexpr Index kLooksBetweenPurges = 8;
// A third and two thirds of the way through a cell of any size.
constexpr std::array<std::uint64_t, 2> kShifts{0x5555555555555555, 0xAAAAAAAAAAAAAAAA};
// Keeps data on a regular lattice off the grid's lines, where rounding would decide.
constexpr double kOffLattice = std::numbers::inv_pi;
// Clutter that has just begun shows as neighbours that are all young. These are the ages tried, and
// how many young neighbours are put down to chance, or to a new target.
constexpr std::array<std::int64_t, 3> kBurstAges{1, 4, 16};
constexpr double kYoungByChance = 3;
// In the first scans a patch holds too few detections for all the neighbours.
constexpr Index kFirstNeighbours = 3;
constexpr Index kDetectionsWorthAThread = 512;

}  // namespace

ClutterMap::ClutterMap(const ClutterMapOptions& options, const Sensor& sensor)
    : sensor_(&sensor), crowded_density_(1 / (options.crowded_cells * sensor.cell_volume())) {
  const int width = sensor.size();
  const int most_bits = kPlaceBits / width;
  key_volume_ = std::ldexp(1, -kLookBits);
  for (int axis = 0; axis < width; ++axis) {
    int bits = most_bits;
    double step = sensor.deviation(axis);
    if (sensor.wraps(axis)) {  // a turn is a whole power of two steps
      bits = static_cast<int>(std::clamp<double>(std::ceil(std::log2(2 * kPi / step)), 0, bits));
      step = std::ldexp(2 * kPi, -bits);
    }
    mask_[axis] = (std::uint64_t{1} << bits) - 1;
    steps_per_unit_[axis] = 1 / step;
    key_volume_ *= step;
  }
  for (size_t byte = 0; byte < spread_.size(); ++byte) {
    spread_[byte] = (spread_[byte / 2] << width) | (byte & 1U);
  }
  const auto reach_of = [&](double cells) {
    const double length = cells * sensor.cell_volume() / key_volume_;
    return length > 2 ? static_cast<Key>(std::min(length, 1e15) / 2) : 1;
  };
  least_reach_ = reach_of(options.least_cells);
  crowd_reach_ = reach_of(options.crowd_cells);
}

ClutterMap::Key ClutterMap::key(Measurement position, int curve) const {
  const int width = sensor_->size();
  std::uint64_t interleaved = 0;
  for (int axis = 0; axis < width; ++axis) {
    const double steps = ((position[axis] - origin_[axis]) * steps_per_unit_[axis]) + kOffLattice;
    const auto cell = static_cast<std::int64_t>(std::floor(std::clamp(steps, -1e18, 1e18)));
    std::uint64_t bits = (static_cast<std::uint64_t>(cell) + kShifts[curve]) & mask_[axis];
    for (int place = axis; bits != 0; bits >>= 8U, place += 8 * width) {
      interleaved |= spread_[bits & 255U] << place;
    }
  }
  return static_cast<Key>(interleaved << kLookBits) | (looks_ & kLookMask);
}

// `sample` stands for `count` detections within `reach`, of which `inside` are not on its edge.
ClutterMap::Density ClutterMap::density_of(std::span<const Key> sample, double count, double inside,
                                           Key reach) const {
  std::array<std::int64_t, kBurstAges.size()> young{};
  for (const Key neighbour : sample) {
    const std::int64_t age = (looks_ - neighbour) & kLookMask;
    for (size_t tier = 0; tier < young.size(); ++tier) {
      young[tier] += age <= kBurstAges[tier] ? 1 : 0;
    }
  }
  double recent = 0;
  for (size_t tier = 0; tier < young.size(); ++tier) {
    recent = std::max(recent, (young[tier] - kYoungByChance) * (1.0 / kBurstAges[tier]));
  }
  const double per_volume = 1 / (2 * static_cast<double>(reach) * key_volume_);
  const double burst = recent * count / static_cast<double>(sample.size());
  const double steady = inside / static_cast<double>(looks_held_);
  return {.now = std::max(steady, burst) * per_volume,
          .steady = steady * per_volume,
          .lasting = inside / std::max<double>(looks_held_, kMemory / 2.0) * per_volume};
}

ClutterMap::Density ClutterMap::density_within(std::span<const Key> keys, Key own,
                                               Key reach) const {
  const Index first = count_below(keys, own - reach);
  const Index count = count_below(keys, own + reach + 1) - first;
  std::array<Key, kNeighbours> sample;
  for (Index k = 0; k < kNeighbours; ++k) {
    sample[k] = keys[first + (k * count / kNeighbours)];
  }
  return density_of(count < kNeighbours ? keys.subspan(first, count) : sample, count, count, reach);
}

// `place` is where the key would stand among the others.
ClutterMap::Density ClutterMap::density_at(std::span<const Key> keys, Key own, Index place) const {
  const Index wanted = std::min<Index>(kNeighbours, kFirstNeighbours + looks_);
  if (std::ssize(keys) < wanted) {
    return {};
  }
  // The nearest are a run. It slides right for as long as that swaps a key for a nearer one.
  const Index lowest = std::max<Index>(place - wanted, 0);
  const Index highest = std::min(place, std::ssize(keys) - wanted);
  Index begin = lowest;
  for (Index k = lowest; k < highest; ++k) {
    begin += keys[k + wanted] - own < own - keys[k] ? 1 : 0;
  }
  const std::span<const Key> nearest = keys.subspan(begin, wanted);
  const Key reach = std::max(own - nearest.front(), nearest.back() - own);
  Density density = reach < least_reach_ ? density_within(keys, own, least_reach_)
                                         : density_of(nearest, wanted, wanted - 1, reach);
  const double believed = std::max(density.lasting, crowded_density_);
  if (density.now > believed && reach < crowd_reach_) {
    density.now = std::clamp(density_within(keys, own, crowd_reach_).now, believed, density.now);
    density.steady = std::min(density.steady, density.now);
  }
  return density;
}

void ClutterMap::estimate_along(int which, const Scan& scan) {
  Curve& curve = curves_[which];
  const std::span<const Key> keys = curve.keys;
  curve.detections.resize(scan.size());
  curve.places.resize(scan.size());
  curve.density.resize(scan.size());
  for (int k = 0; k < scan.size(); ++k) {
    curve.detections[k] = {key(scan.position(k), which), k};
  }
  sort_by_key(curve.detections, std::less{});
  constexpr Index kStride = 64;  // about the keys from one of a scan's detections to the next
  Index place = 0;
  for (Index k = 0; k < scan.size(); ++k) {
    const auto [own, detection] = curve.detections[k];
    while (place + kStride <= std::ssize(keys) && keys[place + kStride - 1] < own) {
      place += kStride;
    }
    place += count_below(keys.subspan(place, std::min(kStride, std::ssize(keys) - place)), own);
    curve.places[k] = place;
    curve.density[detection] = density_at(keys, own, place);
  }
}

void ClutterMap::estimate(const Scan& scan, int threads, std::span<double> density) {
  if (!has_origin_ && scan.size() > 0) {
    std::ranges::copy(scan.position(0), origin_.begin());
    has_origin_ = true;
  }
  parallel_for(2, 1, scan.size() < kDetectionsWorthAThread ? 1 : threads,
               [&](Index first, Index last, int) {
                 for (Index which = first; which < last; ++which) {
                   estimate_along(static_cast<int>(which), scan);
                 }
               });
  for (Index k = 0; k < scan.size(); ++k) {
    density[k] = (curves_[0].density[k].now + curves_[1].density[k].now) / 2;
  }
}

double ClutterMap::share_at(Index detection) const {
  double sum = 0;
  for (const Curve& curve : curves_) {
    sum += curve.density[detection].now + curve.density[detection].steady;
  }
  return sum > 0 ? sum / 4 * looks_held_ / std::ssize(curves_[0].keys) : 0;
}

// From the back, moving each run of old keys once.
void ClutterMap::merge(Curve& curve, std::span<const double> unclaimed) const {
  std::vector<Key>& keys = curve.keys;
  const auto is_clutter = [](double probability) { return probability >= 0.5; };
  Index unmoved = std::ssize(keys);
  Index added = std::ranges::count_if(unclaimed, is_clutter);
  keys.resize(unmoved + added);
  for (Index k = std::ssize(curve.detections) - 1; k >= 0; --k) {
    if (const auto [own, detection] = curve.detections[k]; is_clutter(unclaimed[detection])) {
      const Index place = curve.places[k];
      std::move_backward(keys.begin() + place, keys.begin() + unmoved,
                         keys.begin() + unmoved + added);
      keys[place + --added] = own;
      unmoved = place;
    }
  }
  if (looks_held_ + 1 == kMemory + kLooksBetweenPurges) {
    std::erase_if(keys, [&](Key held) { return ((looks_ - held) & kLookMask) >= kMemory; });
  }
}

void ClutterMap::learn(std::span<const double> unclaimed, int threads) {
  parallel_for(2, 1, std::ssize(unclaimed) < kDetectionsWorthAThread ? 1 : threads,
               [&](Index first, Index last, int) {
                 for (Index which = first; which < last; ++which) {
                   merge(curves_[which], unclaimed);
                 }
               });
  ++looks_;
  looks_held_ = looks_held_ + 1 == kMemory + kLooksBetweenPurges ? kMemory : looks_held_ + 1;
}

void ClutterMap::archive(Archive& archive) {
  archive.number("has_origin", has_origin_, 0, 1);
  for (double& value : origin_) {
    archive.number("origin", value);
  }
  archive.number("looks", looks_, 0);
  archive.number("looks_held", looks_held_, 0, kMemory + kLooksBetweenPurges - 1);
  for (Curve& curve : curves_) {
    archive.size("size", curve.keys, "key_low");
    for (Key& held : curve.keys) {
      // A double holds half a key exactly.
      Key high = held >> 31;
      Key low = held - (high << 31);
      archive.number("key_high", high, 0, (1U << 31U) - 1);
      archive.number("key_low", low, 0, (1U << 31U) - 1);
      held = (high << 31) + low;
    }
    archive.check(std::ranges::is_sorted(curve.keys) && (looks_held_ > 0 || curve.keys.empty()));
  }
}

}  // namespace fatrack::tracking
