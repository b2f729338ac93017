#include "tracker/identities.hpp"

#include "association/gating.hpp"
#include "estimation/smoother.hpp"

namespace fatrack::tracking {
namespace {

// In squared Mahalanobis distance.
constexpr double kDoubtful = 6;
constexpr double kClearlyBetter = 4;
constexpr Index kNeighboursTried = 16;

// How far a track's given state is from where the other's detections say that their target began.
double mismatch(const Track& given, Track& followed) {
  return followed.has_messages() ? distance_to_message(given.state(0).mode(0), followed.message(0))
                                 : 0;
}

// The given states as the sensor would see them. A row is a track's place.
Scan given_positions(const Context& context) {
  const Index width = context.filter(0).sensor().size();
  std::vector<double> positions;
  Expectation expected;
  for (const Track& track : context.store.tracks()) {
    context.filter(0).kalman().expect(track.state(0).mode(0), expected);
    for (Index axis = 0; axis < width; ++axis) {
      positions.push_back(std::isfinite(expected.mean[axis]) ? expected.mean[axis] : 0);
    }
  }
  Scan scan;
  scan.fill(context.filter(0).sensor(), {positions, width}, 1);
  return scan;
}

// The given states nearest to where this track's target began.
void find_neighbours(const Context& context, const Scan& given, Track& track,
                     std::vector<Edge>& edges) {
  constexpr double kVague = 1e4;
  const Kalman& kalman = context.filter(0).kalman();
  LocalGaussian began(context.shape.size);
  collapse(track.state(0), began.view());
  Expectation own;
  kalman.expect(began.view(), own);
  for (double& value : began.view().covariance()) {
    value *= kVague;
  }
  edges.clear();
  if (kalman.combine(began.view(), track.message(0), began.view())) {
    // The given states are taken to be about as uncertain as this track's.
    Expectation expected;
    kalman.expect(began.view(), expected);
    own.mean = expected.mean;
    gate(given, kalman, own, 4 * context.options.association.gate, edges);
    keep_nearest(edges, 0, kNeighboursTried);
  }
}

}  // namespace

Index restore_identities(Context& context) {
  if (!context.store.has_known_tracks() || context.store.first_open_scan() > 0) {
    return 0;
  }
  const std::span<Track> tracks = context.store.tracks();
  const Scan given = given_positions(context);
  std::vector<Edge> neighbours;
  Index swaps = 0;
  for (Track& track : tracks) {
    const double own = mismatch(track, track);
    if (!(own > kDoubtful)) {
      continue;
    }
    poll_interrupt();
    find_neighbours(context, given, track, neighbours);
    Track* partner = nullptr;
    double best_gain = kClearlyBetter;
    for (const Edge& neighbour : neighbours) {
      Track& other = tracks[given.row(neighbour.detection)];
      if (const double crossed = mismatch(other, track); crossed < own) {
        const double gain = own - crossed + mismatch(other, other) - mismatch(track, other);
        partner = gain > best_gain ? &other : partner;
        best_gain = std::max(best_gain, gain);
      }
    }
    if (partner != nullptr) {
      TrackStore::exchange(track, *partner);
      ++swaps;
    }
  }
  return swaps;
}

}  // namespace fatrack::tracking
