#include "tracker/crossing.hpp"

#include <algorithm>

#include "sensing/ellipses.hpp"
#include "tracker/pairing.hpp"

namespace fatrack::tracking {

namespace {

// Bounds the work in dense clutter, where few crossings could be confirmed anyway.
constexpr Index kMostCrossings = 4096;
// Loci that all but touch say nothing of the place along them.
constexpr double kLeastSine = 0.2;

// The locus of each free detection that has one.
using Loci = std::vector<std::pair<int, Ellipse>>;
Loci free_loci(const Context& context, Index number) {
  const ScanRecord& record = context.store.record(number);
  Loci loci;
  for (int k = 0; k < record.scan.size(); ++k) {
    if (context.store.holds(number)[k] == TrackStore::Hold::kFree) {
      if (const auto locus = record.filter->sensor().locus(record.scan.position(k))) {
        loci.emplace_back(k, *locus);
      }
    }
  }
  return loci;
}

// Two sensors with the same foci have loci that never meet.
Index last_scan_to_cross(const Context& context, Index newest) {
  const Sensor& own = context.filter(newest).sensor();
  for (Index number = newest - 1; number >= context.store.window_start(); --number) {
    const Sensor& sensor = context.filter(number).sensor();
    if (!sensor.locates() && !sensor.only_refines() && context.store.scan(number).size() > 0 &&
        sensor.foci() != own.foci()) {
      return number;
    }
  }
  return -1;
}

// Of the sensor's first component, at a place in the plane.
Complex gradient_at(const Context& context, const Sensor& sensor, Complex place) {
  const StateVector mean{place.real(), place.imag()};
  MeasurementVector unused;
  Jacobian slope;
  sensor.observe(std::span(mean).first(context.shape.size), unused, slope);
  return {slope[0], slope[sensor.size()]};
}

// A vague state at this place, told both detections. Returns the density of the second's range
// rate given the first, or 1 if it has none.
double locate(const Context& context, Complex place, std::span<const DetectionId> pair,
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
  const Sensor& sensor = context.filter(pair[1].scan).sensor();
  if (!sensor.has_rate()) {
    return 1;
  }
  const int axis = sensor.size() - 1;
  const double rate = context.store.scan(pair[1].scan).position(pair[1].detection)[axis];
  const double spread = expected.variance[axis];
  return std::exp(-square(sensor.difference(axis, rate, expected.mean[axis])) / (2 * spread)) /
         std::sqrt(2 * kPi * spread);
}

}  // namespace

std::vector<Crossing> cross_loci(const Context& context) {
  const Index newest = context.store.end_scan() - 1;
  const Index earlier = last_scan_to_cross(context, newest);
  std::vector<Crossing> found;
  if (earlier < 0) {
    return found;
  }
  const Imm& filter = context.filter(newest);
  const Pairing before(context, earlier);
  const Pairing now(context, newest);
  const double detected = context.rates(newest).detection;
  const Loci seconds = free_loci(context, newest);
  std::vector<Meeting> meetings;
  for (const auto& [i, first] : free_loci(context, earlier)) {
    if (std::ssize(found) >= kMostCrossings) {
      break;
    }
    poll_interrupt();
    Evidence::Notes begun;
    const double birth = before.birth_probability(i, before.begin(i, {&begun}));
    now.predict({&begun});
    for (const auto& [j, second] : seconds) {
      find_meetings(first, second, meetings);
      for (const auto& [place, tangent] : meetings) {
        const Complex gradient = gradient_at(context, filter.sensor(), place);
        const double slope = std::abs((gradient * std::conj(tangent)).real());
        if (!(slope > kLeastSine * std::abs(gradient * tangent))) {
          continue;
        }
        Crossing& crossing = found.emplace_back(j, 0, LocalGaussian(context.shape.size), begun);
        const Gaussian state = crossing.state.view();
        const std::array<DetectionId, 2> pair{{{earlier, i}, {newest, j}}};
        // A new target is at any angle of the first locus, which gives the second range this
        // density.
        Edge edge{.detection = j,
                  .peak = locate(context, place, pair, state) / (2 * kPi * slope),
                  .probability = 1};
        const double view = context.filter(earlier).view(state) * filter.view(state);
        now.weigh({&crossing.notes}, birth * detected * view, 0, {&edge, 1});
        now.update({&crossing.notes}, {&edge, 1});
        crossing.existence = std::min(edge.weight / (1 + edge.weight), birth);
      }
    }
  }
  return found;
}

}  // namespace fatrack::tracking
