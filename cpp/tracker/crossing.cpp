#include "tracker/crossing.hpp"

#include <algorithm>

namespace fatrack::tracking {

namespace {

// Bounds the work in dense clutter, where few crossings could be confirmed anyway.
constexpr Index kMostCrossings = 4096;
// Circles that all but touch say nothing of the place along them.
constexpr double kLeastSine = 0.2;

Complex site_of(const Scan& scan) { return {scan.pose.position[0], scan.pose.position[1]}; }

Index last_other_ranges(const Context& context, Index newest) {
  for (Index number = newest - 1; number >= context.store.window_start(); --number) {
    const Sensor& sensor = context.filter(number).sensor();
    const Scan& scan = context.store.scan(number);
    if (!sensor.locates() && !sensor.wraps(0) && scan.size() > 0 &&
        site_of(scan) != site_of(context.store.scan(newest))) {
      return number;
    }
  }
  return -1;
}

// A vague state at this place, told both ranges.
void locate(const Context& context, Complex place, std::span<const DetectionId> pair,
            Gaussian state) {
  const double speed = context.speeds.typical_variance(context.speeds.weight());
  const StateVector variance =
      context.motion.variance_per_speed(context.store.scan(pair[0].scan).pace);
  std::ranges::fill(state.values(), 0);
  state.mean()[0] = place.real();
  state.mean()[1] = place.imag();
  for (int k = 0; k < state.size(); ++k) {
    state.covariance()[k + (k * state.size())] =
        k < 2 ? square(context.deviation / kLeastSine) : speed * variance[k];
  }
  Expectation expected;
  for (const DetectionId& seen : pair) {
    const Edge taken{.detection = seen.detection, .probability = 1};
    context.kalman(seen.scan).expect(state, expected);
    context.kalman(seen.scan).update(expected, context.store.scan(seen.scan).sightings(),
                                     {&taken, 1}, state);
  }
}

}  // namespace

std::vector<Crossing> cross_ranges(const Context& context) {
  const TrackStore& store = context.store;
  const Index newest = store.end_scan() - 1;
  const Index earlier = last_other_ranges(context, newest);
  std::vector<Crossing> found;
  if (earlier < 0 || context.motion.axes() != 2) {
    return found;
  }
  const ScanRecord& first = store.record(earlier);
  const ScanRecord& second = store.record(newest);
  const Complex baseline = site_of(second.scan) - site_of(first.scan);
  const double length = std::abs(baseline);
  const double detected = context.rates(newest).detection;
  for (int i = 0; i < first.scan.size() && std::ssize(found) < kMostCrossings; ++i) {
    const double near = first.scan.position(i)[0];
    const double birth = context.channel(earlier).background.birth_probability(first.background[i]);
    for (int j = 0; store.holds(earlier)[i] == TrackStore::Hold::kFree && j < second.scan.size();
         ++j) {
      const double far = second.scan.position(j)[0];
      const double along = (square(near) - square(far) + square(length)) / (2 * length);
      const double across = std::sqrt(std::max(square(near) - square(along), 0.0));
      const double sine = length * across / (near * far);
      if (store.holds(newest)[j] != TrackStore::Hold::kFree || !(sine > kLeastSine)) {
        continue;
      }
      // A new target is anywhere on the first circle, which gives the second range this density.
      const double odds = birth * detected / (2 * kPi * near * sine * second.background[j]);
      const std::array<DetectionId, 2> pair{{{earlier, i}, {newest, j}}};
      for (const double side : {across, -across}) {
        Crossing& crossing = found.emplace_back(j, 0, LocalGaussian(context.shape.size));
        const Gaussian state = crossing.state.view();
        locate(context, site_of(first.scan) + (baseline / length * Complex(along, side)), pair,
               state);
        const double seen = odds * first.filter->view(state) * second.filter->view(state);
        crossing.existence = std::min(seen / (1 + seen), birth);
      }
    }
  }
  return found;
}

}  // namespace fatrack::tracking
