#include "tracker/cloud_birth.hpp"

#include <algorithm>
#include <optional>

#include "tracker/extent.hpp"

namespace fatrack::tracking {
namespace {

struct Cluster {
  Cloud cloud;
  StateVector place{};
  int central = 0;
  std::vector<int> detections{};
  double evidence = 0;  // the log odds that they are a new cloud's
};

class ClusterSearch {
 public:
  ClusterSearch(const Context& context, std::span<const double> others)
      : context_(&context),
        number_(context.store.end_scan() - 1),
        scan_(&context.store.scan(number_)),
        filter_(&context.filter(number_)),
        pairing_(context, number_),
        given_(others) {}

  // The clusters of one class. Each is weighed against those found before it too.
  std::vector<Cluster> all(int kind, std::span<const char> is_loose) {
    others_.assign(given_.begin(), given_.end());
    std::vector<char> is_seed(is_loose.begin(), is_loose.end());
    std::vector<Cluster> clusters;
    for (int k = 0; k < scan_->size(); ++k) {
      if (is_seed[k] == 0) {
        continue;
      }
      poll_interrupt();
      std::optional<Cluster> cluster = grow(kind, k);
      for (const Edge& edge : edges_) {
        is_seed[edge.detection] = edge.distance < kCore ? 0 : is_seed[edge.detection];
        others_[edge.detection] += cluster ? edge.weight : 0;
      }
      if (cluster) {
        clusters.push_back(*std::move(cluster));
      }
    }
    return clusters;
  }

 private:
  // Expectation-maximisation of the place, the shape and the number of returns.
  std::optional<Cluster> grow(int kind, int seed) {
    const Sensor& sensor = filter_->sensor();
    const int size = sensor.size();
    Cluster cluster{.cloud = first_cloud(*context_, number_, kind, 2)};
    std::ranges::copy(scan_->position(seed), cluster.cloud.centre.begin());
    LocalGaussian state(context_->shape.size);
    Evidence::Notes notes;
    pairing_.predict({&notes});
    Centroid centroid;
    for (int round = 0; round < kRounds; ++round) {
      filter_->kalman().initiate({std::span(cluster.cloud.centre).first(size)}, {}, 0,
                                 state.view());
      edges_.clear();
      view_.open(*context_, number_, cluster.cloud, state.view(), edges_);
      if (edges_.size() < 2) {
        return std::nullopt;
      }
      view_.weigh(Offset4::Zero(), Spread4::Zero(), edges_);
      pairing_.weigh({&notes}, cluster.cloud.rate(), 0, edges_);
      cluster.evidence = -cluster.cloud.rate();
      for (Edge& edge : edges_) {
        edge.probability = edge.weight / (others_[edge.detection] + edge.weight);
        cluster.evidence += std::log1p(edge.weight / others_[edge.detection]);
      }
      centroid = view_.centroid(edges_);
      if (!(centroid.count > 1)) {
        return std::nullopt;
      }
      cluster.cloud = first_cloud(*context_, number_, kind, centroid.count);
      const double prior_points = cluster.cloud.points;
      view_.learn_extent(edges_, centroid, 1, cluster.cloud);
      view_.keep(centroid, cluster.cloud);
      // Occam's factors, by Laplace's approximation: for the shape, the count and the place.
      const Channel& channel = context_->channel(number_);
      cluster.evidence += std::log(channel.bodies.share(kind)) -
                          (size * (size + 1) / 4.0 * std::log1p(centroid.count / prior_points)) -
                          (std::log(centroid.count) / 2) -
                          log_density(Offset4::Zero(), centroid.noise, size) +
                          std::log(channel.background.births() / channel.background.volume());
    }
    std::ranges::copy(state.view().mean(), cluster.place.begin());
    return describe(cluster) ? std::optional(std::move(cluster)) : std::nullopt;
  }

  // False if it is not worth a track.
  bool describe(Cluster& cluster) const {
    double nearest = kInfinity;
    Complex sum;
    int in_core = 0;
    for (const Edge& edge : edges_) {
      if (edge.probability > 0.5) {
        cluster.detections.push_back(edge.detection);
        in_core += edge.distance < kCore ? 1 : 0;
        sum += scan_->feature(edge.detection);
        cluster.central = edge.distance < nearest ? edge.detection : cluster.central;
        nearest = std::min(nearest, edge.distance);
      }
    }
    cluster.cloud.sample = sum / static_cast<double>(cluster.detections.size());
    // Two returns show a body of the given size. Each doubling of that takes one more, or they
    // could as well be small targets with a return each.
    return in_core > 1 + std::max(cluster.cloud.kind - kGivenClass, 0) &&
           cluster.evidence > std::log(context_->options.life_cycle.tentative_deletion);
  }

  const Context* context_;
  Index number_;
  const Scan* scan_;
  const Imm* filter_;
  Pairing pairing_;
  std::span<const double> given_;
  std::vector<double> others_;
  BodyView view_;
  std::vector<Edge> edges_;
};

// A cluster of a larger class replaces the smaller ones in it, if it is likelier than all of them.
std::vector<Cluster> find_clusters(const Context& context, std::span<const double> others,
                                   std::span<const char> is_loose) {
  std::vector<Cluster> clusters;
  if (std::ranges::count(is_loose, 1) < 2) {
    return clusters;
  }
  ClusterSearch search(context, others);
  std::vector<char> is_inside(others.size());
  for (int kind = 0; kind < kBodyClasses; ++kind) {
    for (Cluster& large : search.all(kind, is_loose)) {
      for (const int detection : large.detections) {
        is_inside[detection] = 1;
      }
      const auto is_part = [&](const Cluster& small) { return is_inside[small.central] != 0; };
      double parts = 0;
      for (const Cluster& small : clusters) {
        parts += is_part(small) ? small.evidence : 0;
      }
      const bool is_likelier = large.evidence > parts || std::ranges::none_of(clusters, is_part);
      if (is_likelier) {
        std::erase_if(clusters, is_part);
      }
      for (const int detection : large.detections) {
        is_inside[detection] = 0;
      }
      if (is_likelier) {
        clusters.push_back(std::move(large));
      }
    }
  }
  std::ranges::stable_sort(clusters, {}, [](const Cluster& one) { return -one.evidence; });
  return clusters;
}

void start_cloud(Context& context, Cluster& cluster) {
  TrackStore& store = context.store;
  const Index number = store.end_scan() - 1;
  const Scan& scan = store.scan(number);
  const Imm& filter = context.filter(number);
  Cloud& cloud = cluster.cloud;
  for (const int detection : cluster.detections) {
    if (store.holds(number)[detection] == TrackStore::Hold::kFree) {
      store.hold_return(number, detection);
      cloud.rows.push_back(scan.row(detection));
    }
  }
  std::copy_n(cluster.place.begin(), context.motion.axes(), cloud.home.begin());
  cloud.home_returns = cloud.returns;
  context.channel(number).bodies.count_cluster(cloud.returns);
  context.log_likelihood += std::max(cluster.evidence, 0.0);

  Track& track = store.add_track();
  const Take first{{.detection = cluster.central, .probability = 1, .trust = 1}};
  store.rewrite(track, number, {&first, 1}, true);
  LocalGaussian start(context.shape.size);
  filter.kalman().initiate(
      {std::span(cloud.centre).first(filter.sensor().size()), &cloud.centre_noise},
      context.motion.variance_per_speed(scan.pace),
      context.speeds.typical_variance(context.speeds.weight()), start.view());
  fill_modes(start.view(), track.state(number));
  Step& step = track.step(number);
  step.presence.absence = 1 / (1 + std::exp(cluster.evidence));
  Pairing(context, number).begin(cluster.central, {&step.notes});
  step.cloud = std::make_shared<const Cloud>(std::move(cloud));
}

}  // namespace

void start_clouds(Context& context, std::span<const double> others,
                  std::span<const char> is_loose) {
  const TrackStore& store = context.store;
  const Index number = store.end_scan() - 1;
  for (Cluster& cluster : find_clusters(context, others, is_loose)) {
    // Two bodies cannot share a place.
    const auto is_there = [&](const Track& track) {
      return track.spans(number) && track.newest().detection() >= 0 &&
             (track.newest().detection() == cluster.central ||
              separation(context, cluster.cloud, cluster.place, *track.newest().cloud,
                         track.state(number).mode(0).mean()) < kCore);
    };
    if (std::ranges::none_of(store.tracks(), is_there)) {
      start_cloud(context, cluster);
    }
  }
}

}  // namespace fatrack::tracking
