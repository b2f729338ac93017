#include "tracker/extent.hpp"

#include <algorithm>
#include <numeric>

#include "association/gating.hpp"
#include "tracker/pairing.hpp"

namespace fatrack::tracking {

namespace {

constexpr double kPriorPoints = 30;  // what the given extent counts as
constexpr double kMostPoints = 300;  // so that a shape can change
// A track that grew or shrank further would be on two targets, or on part of one.
constexpr double kWidest = 2;
constexpr double kNarrowest = 0.5;
// Limbs and wheels move against the body. Until it is learnt, in units of the noise.
constexpr double kRateSpread = 1;

// Where a measurement lies.
StateVector place_of(const Sensor& sensor, Measurement measurement) {
  Inversion inversion;
  sensor.invert(measurement, inversion);
  return inversion.mean;
}

Measurement position_of(const Scan& scan, std::span<const Edge> edges,
                        std::span<const Return> returns, size_t k) {
  const Measurement given = scan.position(edges[k].detection);
  return returns.empty() ? given : std::span(returns[k].position).first(given.size());
}

// The free detections around a measurement, as far as a target's returns reach.
void gather(const Context& context, const Cloud& cloud, Measurement centre,
            std::span<const double> free, std::vector<Edge>& edges, std::vector<Return>& returns) {
  const Index number = context.store.end_scan() - 1;
  const Scan& scan = context.store.scan(number);
  const Imm& filter = context.filter(number);
  LocalGaussian state(context.shape.size);
  filter.kalman().initiate({centre}, {}, 0, state.view());
  std::ranges::fill(state.view().covariance(), 0);
  Expectation expected;
  const NoiseMatrix spread = spread_of(cloud, filter, state.view());
  filter.kalman().expect(state.view(), spread, expected);
  std::ranges::copy(centre, expected.mean.begin());
  edges.clear();
  gate_all(scan, filter.kalman(), expected, context.options.association.gate / 2, edges);
  std::erase_if(edges, [&](const Edge& edge) { return !(free[edge.detection] > 0.7); });
  for (Edge& edge : edges) {
    edge.probability = 1;
  }
  describe_returns(filter, scan, expected, edges, returns);
}

}  // namespace

void describe_returns(const Imm& filter, const Scan& scan, const Expectation& expected,
                      std::span<const Edge> edges, std::vector<Return>& returns) {
  const Sensor& sensor = filter.sensor();
  const int size = sensor.size();
  returns.resize(scan.extreme() == nullptr ? 0 : edges.size());
  Expectation own;
  for (size_t k = 0; k < returns.size(); ++k) {
    const Sighting sighting = scan.sighting(edges[k].detection);
    filter.kalman().expect(expected, *sighting.detail, own);
    for (int axis = 0; axis < size; ++axis) {
      const double given = sighting.detail->deviation[axis];
      returns[k].position[axis] =
          sighting.position[axis] - sensor.difference(axis, own.mean[axis], expected.mean[axis]);
      returns[k].variance[axis] = square(given > 0 ? given : sensor.deviation(axis));
      returns[k].precision[axis] =
          expected.noise[axis + (axis * size)] / own.noise[axis + (axis * size)];
    }
  }
}

NoiseMatrix Centroid::noise(NoiseMatrix spread, int size) const {
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) {
      spread[i + (j * size)] /= std::sqrt(precision[i] * precision[j]);
    }
  }
  return spread;
}

void Centroid::keep(const NoiseMatrix& spread, int size, Cloud& cloud) const {
  cloud.centre = mean;
  for (int axis = 0; axis < size; ++axis) {
    cloud.centre_noise.deviation[axis] = std::sqrt(spread[axis + (axis * size)] / precision[axis]);
  }
}

Centroid centroid_of(const Scan& scan, const Sensor& sensor, std::span<const Edge> edges,
                     std::span<const Return> returns) {
  Centroid centroid;
  for (const Edge& edge : edges) {
    centroid.count += edge.probability;
    centroid.certainty += square(edge.probability);
  }
  if (!(centroid.certainty > 1e-6)) {
    return {};
  }
  for (int axis = 0; axis < sensor.size(); ++axis) {
    const double first = position_of(scan, edges, returns, 0)[axis];
    double total = 0;
    double sum = 0;
    for (size_t k = 0; k < edges.size(); ++k) {
      const double weight =
          edges[k].probability * (returns.empty() ? 1 : returns[k].precision[axis]);
      total += weight;
      sum += weight * sensor.difference(axis, position_of(scan, edges, returns, k)[axis], first);
      centroid.precision[axis] += weight * edges[k].probability;
    }
    centroid.mean[axis] = first + (sum / total);
  }
  return centroid;
}

Cloud first_cloud(const Context& context, Index number, double returns) {
  const Sensor& sensor = context.filter(number).sensor();
  Cloud cloud;
  for (int axis = 0; axis < context.motion.axes(); ++axis) {
    cloud.extent[axis + (axis * 3)] = square(context.options.extent);
  }
  cloud.rate_variance = square(kRateSpread * sensor.deviation(sensor.size() - 1));
  cloud.points = kPriorPoints;
  cloud.returns = returns + context.channel(number).population.returns(returns);
  cloud.scans = 2;
  return cloud;
}

NoiseMatrix spread_of(const Cloud& cloud, const Imm& filter, ConstGaussian state) {
  const Sensor& sensor = filter.sensor();
  const int size = sensor.size();
  MeasurementVector unused;
  Jacobian H;
  sensor.observe(state.mean(), unused, H);
  NoiseMatrix spread{};
  std::ranges::copy(sensor.noise(), spread.begin());
  const int axes = filter.motion().axes();
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) {
      for (int a = 0; a < axes; ++a) {
        for (int b = 0; b < axes; ++b) {
          spread[i + (j * size)] +=
              H[i + (a * size)] * cloud.extent[a + (b * 3)] * H[j + (b * size)];
        }
      }
    }
  }
  spread[(size * size) - 1] += sensor.has_rate() ? cloud.rate_variance : 0;
  return spread;
}

void learn_extent(const Context& context, Index number, std::span<const Edge> edges,
                  std::span<const Return> returns, const Centroid& centroid, double seen,
                  Cloud& cloud) {
  const Scan& scan = context.store.scan(number);
  const Sensor& sensor = context.filter(number).sensor();
  const int axes = context.motion.axes();
  const int size = sensor.size();
  // The centroid takes up one of the returns.
  const double freedom = centroid.count - (centroid.certainty / centroid.count);
  if (!sensor.locates() || !(seen * freedom > 1e-3)) {
    return;
  }
  Inversion centre;
  sensor.invert(std::span(centroid.mean).first(size), centre);
  std::array<double, 9> scatter{};
  MeasurementVector variance{};  // of the returns' noise, on average
  for (int axis = 0; axis < size; ++axis) {
    variance[axis] = returns.empty() ? square(sensor.deviation(axis)) : 0;
    for (size_t k = 0; k < returns.size(); ++k) {
      variance[axis] += edges[k].probability * returns[k].variance[axis] / centroid.count;
    }
  }
  double rate_scatter = -freedom * variance[size - 1];
  for (size_t k = 0; k < edges.size(); ++k) {
    const Edge& edge = edges[k];
    const Measurement position = position_of(scan, edges, returns, k);
    StateVector place = place_of(sensor, position);
    sensor.align(centre.mean, place);
    for (int a = 0; a < axes; ++a) {
      for (int b = 0; b < axes; ++b) {
        scatter[a + (b * 3)] +=
            edge.probability * (place[a] - centre.mean[a]) * (place[b] - centre.mean[b]);
      }
    }
    rate_scatter += edge.probability * square(sensor.difference(size - 1, position[size - 1],
                                                                centroid.mean[size - 1]));
  }
  const double gain = seen * freedom / (cloud.points + (seen * freedom));
  cloud.points = std::min(cloud.points + (seen * freedom), kMostPoints);
  cloud.rate_variance = std::max(
      cloud.rate_variance + (gain * ((rate_scatter / freedom) - cloud.rate_variance)), 0.0);
  // The noise's part is taken out by scaling each axis, which keeps the matrix positive.
  Vector3 scale{};
  for (int a = 0; a < axes; ++a) {
    double noise = 0;
    for (int k = 0; k < size; ++k) {
      noise += square(centre.gain[a + (k * context.shape.size)]) * variance[k];
    }
    const double before = cloud.extent[a + (a * 3)];
    const double blended = before + (gain * ((scatter[a + (a * 3)] / freedom) - before));
    scale[a] =
        std::sqrt(std::clamp(blended - (gain * noise), square(kNarrowest * context.options.extent),
                             square(kWidest * context.options.extent)) /
                  blended);
  }
  for (int a = 0; a < axes; ++a) {
    for (int b = 0; b < axes; ++b) {
      double& value = cloud.extent[a + (b * 3)];
      value = scale[a] * scale[b] * (value + (gain * ((scatter[a + (b * 3)] / freedom) - value)));
    }
  }
}

Cloud lone_return(const Context& context, Index number, const Edge& one, std::span<const Edge> all,
                  Cloud cloud) {
  const int detection = one.detection;
  const Scan& scan = context.store.scan(number);
  const Imm& filter = context.filter(number);
  const Sighting sighting = scan.sighting(detection);
  LocalGaussian place(context.shape.size);
  filter.kalman().initiate(sighting, {}, 0, place.view());
  Centroid centroid;
  std::ranges::copy(sighting.position, centroid.mean.begin());
  centroid.precision.fill(1);
  centroid.keep(spread_of(cloud, filter, place.view()), filter.sensor().size(), cloud);
  cloud.sample = scan.feature(detection);
  cloud.rows = {scan.row(detection)};
  // Their number must suit the cloud too. A stray point is otherwise as good as a body.
  const auto weight = [&](const Edge& edge) {
    return edge.likelihood() / context.store.record(number).background[edge.detection];
  };
  const Strengths chances = context.channel(number).population.strength_chances();
  double ratio = 0;
  for (size_t k = 0; k < kStrengths.size(); ++k) {
    const double count = kStrengths[k] * cloud.rate();
    double gain = 0;
    for (const Edge& edge : all) {
      gain += std::log1p(count * weight(edge));
    }
    ratio += chances[k] * cloud_ratio(gain, count);
  }
  cloud.gain = std::log(ratio / weight(one));
  return cloud;
}

std::vector<Cluster> find_clusters(const Context& context, std::span<const double> unclaimed) {
  constexpr double kLeastEvidence = 2;  // in nats
  const Index number = context.store.end_scan() - 1;
  const ScanRecord& record = context.store.record(number);
  const Sensor& sensor = record.filter->sensor();
  const Cloud usual = first_cloud(context, number, 1);
  std::vector<double> free(unclaimed.begin(), unclaimed.end());
  const Pairing pairing(context, number);
  std::vector<Edge> edges;
  std::vector<Return> returns;
  // The densest places come first, so that a cluster is not split at its edge.
  std::vector<std::pair<double, int>> order;
  for (int k = 0; k < record.scan.size(); ++k) {
    if (free[k] > 0.7) {
      poll_interrupt();
      gather(context, usual, record.scan.position(k), free, edges, returns);
      if (edges.size() > 1) {
        order.emplace_back(-std::ssize(edges), k);
      }
    }
  }
  std::ranges::sort(order);
  std::vector<Cluster> clusters;
  for (const auto& [count, k] : order) {
    Centroid centroid;
    std::ranges::copy(record.scan.position(k), centroid.mean.begin());
    edges.clear();
    for (int round = 0; free[k] > 0.7 && round < 3 && (round == 0 || !edges.empty()); ++round) {
      gather(context, usual, std::span(centroid.mean).first(sensor.size()), free, edges, returns);
      centroid = centroid_of(record.scan, sensor, edges, returns);
    }
    double evidence = -centroid.count;
    Evidence::Notes notes;
    pairing.predict({&notes});
    pairing.weigh({&notes}, centroid.count, 0, edges);
    for (const Edge& edge : edges) {
      evidence += std::log1p(edge.weight);
    }
    if (edges.size() < 2 || !(evidence > kLeastEvidence)) {
      continue;
    }
    Cluster& cluster =
        clusters.emplace_back(std::ranges::min(edges, {}, &Edge::distance).detection, centroid,
                              first_cloud(context, number, centroid.count));
    cluster.cloud.sample = 0;
    for (const Edge& edge : edges) {
      free[edge.detection] = 0;
      cluster.cloud.rows.push_back(record.scan.row(edge.detection));
      cluster.cloud.sample += record.scan.feature(edge.detection) / centroid.count;
    }
  }
  return clusters;
}

void start_at(const Imm& filter, Cluster& cluster, double period, double speed, Gaussian state) {
  const int size = filter.sensor().size();
  const Measurement centre = std::span(cluster.centroid.mean).first(size);
  const StateVector variance = filter.motion().variance_per_speed(period);
  filter.kalman().initiate({centre}, variance, speed, state);
  cluster.centroid.keep(spread_of(cluster.cloud, filter, state), size, cluster.cloud);
  filter.kalman().initiate({centre, &cluster.cloud.centre_noise}, variance, speed, state);
}

}  // namespace fatrack::tracking
