#include "estimation/imm.hpp"

#include <numeric>

namespace fatrack::tracking {

Imm::Imm(Motion motion, std::unique_ptr<Sensor> sensor)
    : motion_(std::move(motion)),
      sensor_(std::move(sensor)),
      kalman_(make_kalman(motion_, *sensor_)) {}

void Imm::predict(const Transition& step, ConstMixture from, Mixture to, Agility& agility) const {
  const int modes = from.modes();
  if (modes == 1) {
    kalman_->predict(step, motion_.drive(0), from.mode(0), to.mode(0));
    return;
  }
  Transition room;
  const double draws = std::reduce(agility.draws.begin(), agility.draws.end(), 0.0);
  for (int next = 0; next < modes; ++next) {
    const double share = (agility.draws[next] + 1.0) / (draws + motion_.drives());
    agility.draws[next] += static_cast<float>(
        next < motion_.drives() ? (1 - step.mode_memory) * from.weight(next) : 0);
    MomentMatcher mixed(to.mode(next));
    double total = 0;
    for (int last = 0; last < modes; ++last) {
      const double weight = from.weight(last) * motion_.mode_change(step, last, next, share);
      mixed.add(weight, from.mode(last));
      total += weight;
    }
    to.weights()[next] = total;
    kalman_->predict(*motion_.in_mode(step, next, room), motion_.drive(next), to.mode(next),
                     to.mode(next));
  }
}

void Imm::expect(ConstMixture state, std::span<Expectation> expected) const {
  for (int mode = 0; mode < state.modes(); ++mode) {
    kalman_->expect(state.mode(mode), expected[mode]);
  }
}

std::pair<double, double> Imm::explain(ConstMixture state, std::span<const Expectation> expected,
                                       const Sighting& sighting, const Tails& tails) const {
  double nearest = kInfinity;
  double density = 0;
  for (int mode = 0; mode < state.modes(); ++mode) {
    if (const Fit own = kalman_->fit(expected[mode], sighting); own.distance < kInfinity) {
      density += state.weight(mode) * own.likelihood() * tails.factor(own.distance);
      nearest = std::min(nearest, own.distance);
    }
  }
  return {nearest, density};
}

void Imm::update(std::span<const Expectation> expected, Sightings sightings,
                 std::span<const Edge> edges, Mixture state) const {
  const int modes = state.modes();
  if (modes == 1) {
    kalman_->update(expected[0], sightings, edges, state.mode(0));
    return;
  }
  // Each detection's probability is shared among the modes, by how well each foresaw it.
  thread_local std::array<std::vector<Edge>, kMaxModes> shares;
  std::array<double, kMaxModes> posterior{};
  double miss = 1;
  for (int mode = 0; mode < modes; ++mode) {
    shares[mode].clear();
  }
  for (const Edge& edge : edges) {
    double nearest = kInfinity;
    for (int mode = 0; mode < modes; ++mode) {
      const Fit own = kalman_->fit(expected[mode], sightings.of(edge.detection, sensor_->size()));
      Edge& share = shares[mode].emplace_back();
      share.detection = edge.detection;
      if (own.distance < kInfinity) {  // a state that has overflowed explains nothing
        share.distance = own.distance;
        share.peak = own.peak;
      }
      nearest = std::min(nearest, share.distance);
    }
    double total = 0;
    for (int mode = 0; mode < modes; ++mode) {
      Edge& share = shares[mode].back();
      share.distance -= nearest;
      total += share.weight = state.weight(mode) * share.likelihood();
    }
    for (int mode = 0; total > 0 && mode < modes; ++mode) {
      Edge& share = shares[mode].back();
      posterior[mode] += share.probability = edge.probability * (share.weight / total);
      miss -= share.probability;
    }
  }
  for (int mode = 0; mode < modes; ++mode) {
    posterior[mode] += std::max(miss, 0.0) * state.weight(mode);
    state.weights()[mode] = posterior[mode];
    for (Edge& share : shares[mode]) {
      share.probability = posterior[mode] > 0 ? share.probability / posterior[mode] : 0;
    }
    kalman_->update(expected[mode], sightings, shares[mode], state.mode(mode));
  }
}

double Imm::view(ConstGaussian state) const {
  if (sensor_->sees_everywhere()) {
    return 1;
  }
  double variance = 0;
  for (int axis = 0; axis < motion_.axes(); ++axis) {
    variance += state.covariance()[axis + (axis * state.size())] / motion_.axes();
  }
  return sensor_->view(state.mean(), std::sqrt(variance));
}

double Imm::drive(ConstMixture state) const {
  double sum = 0;
  for (int mode = 0; mode < state.modes(); ++mode) {
    sum += state.weight(mode) * motion_.drive(mode);
  }
  return sum;
}

}  // namespace fatrack::tracking
