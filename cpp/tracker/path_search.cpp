#include "tracker/path_search.hpp"

#include <algorithm>
#include <atomic>

#include "association/gating.hpp"
#include "tracker/pairing.hpp"

namespace fatrack::tracking {
namespace {

// Scores are log likelihood ratios of a path against clutter.
constexpr double kSound = 0.7;    // a scan; no search is made for a track that scores more
constexpr double kBetter = 3;     // by which a path must beat the track's own
constexpr double kDecisive = 10;  // from which it may replace a lost track's path without any lines
constexpr double kPathTrust = 0.8;
constexpr double kPathGateShare = 0.6;
constexpr Index kPaths = 16;
constexpr Index kLeastOpenScans = 6;

// How strongly the tracks hold each detection of the window.
class Claims {
 public:
  Claims(const TrackStore& store, int threads)
      : first_scan_(store.first_scan()), held_(store.end_scan() - first_scan_) {
    constexpr Index kScansAtOnce = 8;
    constexpr Index kWorthAThread = 128;
    parallel_for(std::ssize(held_), kScansAtOnce,
                 std::ssize(store.tracks()) < kWorthAThread ? 1 : threads,
                 [&](Index begin, Index end, int) { add(store, begin, end); });
  }

  // The probability that no track but this one has the detection; never quite 0.
  [[nodiscard]] double left_for(const Track& track, Index number, int detection) const {
    const Assignment& taken = track.step(number).assignment();
    const double own = taken.detection == detection ? taken.probability : 0;
    return std::max(1 - held_[number - first_scan_][detection] + own, 0.02);
  }

 private:
  void add(const TrackStore& store, Index begin, Index end) {
    for (Index k = begin; k < end; ++k) {
      held_[k].resize(store.scan(first_scan_ + k).size());
    }
    for (const Track& track : store.tracks()) {
      for (Index number = std::max(track.first(), first_scan_ + begin);
           number < std::min(track.end(), first_scan_ + end); ++number) {
        if (const Assignment& taken = track.step(number).assignment(); taken.detection >= 0) {
          held_[number - first_scan_][taken.detection] += taken.probability;
        }
      }
    }
  }

  Index first_scan_;
  std::vector<std::vector<double>> held_;
};

// Keeps the few most likely paths of one target from scan to scan.
class PathSearch {
 public:
  PathSearch(const Context& context, const Claims& claims)
      : context_(&context), store_(&context.store), claims_(&claims), size_(context.shape.size) {}

  bool improve(Track& track) {
    const Index begin = store_->first_open(track);
    detected_ = track.step(begin - 1).presence.detection_probability(context_->rates(begin));
    notes_ = track.step(begin - 1).notes;
    const double own = follow(track, begin);
    if (own > kSound * static_cast<double>(track.end() - begin)) {
      return false;
    }
    nodes_.assign(1, {});
    start(track, begin);
    Index level = 0;
    for (Index number = begin; number < track.end(); ++number) {
      poll_interrupt();
      const Index next_level = std::ssize(nodes_);
      extend(track, number, level);
      level = next_level;
    }
    if (!(nodes_[level].score > std::max(own, 0.0) + kBetter) ||
        static_clutter_chance(mean_turn(track.end() - 1, level), track.step(begin).notes) > 0.5) {
      return false;
    }
    for (Index number = track.end() - 1, node = level; number >= begin;
         --number, node = nodes_[node].parent) {
      const int detection = nodes_[node].detection;
      const double trust = detection >= 0 ? kPathTrust : 0;
      TrackStore::propose(track, number,
                          {detection, trust, trust, track.step(number).assignment().feature_ratio});
    }
    if (own < kBetter && nodes_[level].score > std::max(own, 0.0) + kDecisive) {
      track.guided_until = track.end();
    }
    return true;
  }

 private:
  struct Node {
    double score = 0;
    Index parent = -1;
    int detection = -1;
  };

  [[nodiscard]] Gaussian state(std::vector<double>& states, Index k) const {
    return {&states[k * gaussian_length(size_)], size_};
  }

  // Of the path that ends in this node: see EchoFilter::mean_turn.
  [[nodiscard]] Complex mean_turn(Index number, Index node) const {
    Complex sum;
    Complex later = kMissing;
    double size = 0;
    for (; node > 0; --number, node = nodes_[node].parent) {
      const int detection = nodes_[node].detection;
      const Complex sample = detection >= 0 ? store_->scan(number).feature(detection) : kMissing;
      if (const Complex turn = std::exchange(later, sample) * std::conj(sample); is_present(turn)) {
        sum += turn;
        size += std::abs(turn);
      }
    }
    return size > 0 ? sum * std::norm(sum / size) / size : 0;  // cubed, so that noise gives 0
  }

  void start(const Track& track, Index begin) {
    states_.resize(gaussian_length(size_));
    collapse(track.state(begin - 1), state(states_, 0));
  }

  [[nodiscard]] double miss_score(Index number) const {
    return store_->scan(number).is_silent ? 0 : std::log(1 - detected_);
  }

  // Sets the weights of `edges_`, for the track's target as it was known before the open scans.
  void weigh(Index number) {
    const Pairing pairing(*context_, number);
    Evidence::Notes notes = notes_;
    pairing.predict({&notes});
    pairing.weigh({&notes}, detected_, 0, edges_);
  }

  [[nodiscard]] double hit_score(const Track& track, Index number, const Edge& edge) const {
    return std::log(claims_->left_for(track, number, edge.detection) * edge.weight);
  }

  void predict(Index number, Gaussian path, Expectation& expected) const {
    context_->kalman(number).predict(step_, context_->motion.mean_drive(), path, path);
    context_->kalman(number).expect(path, expected);
  }

  void take(Index number, const Expectation& expected, int detection, Gaussian path) const {
    const Edge taken{.detection = detection, .probability = 1};
    context_->kalman(number).update(expected, store_->scan(number).sightings(), {&taken, 1}, path);
  }

  // The score of the path that the track has now.
  double follow(const Track& track, Index begin) {
    start(track, begin);
    Expectation expected;
    double score = 0;
    for (Index number = begin; number < track.end(); ++number) {
      context_->transition(number, step_);
      predict(number, state(states_, 0), expected);
      edges_.clear();
      const Assignment& taken = track.step(number).assignment();
      if (taken.detection >= 0) {
        context_->kalman(number).gate(expected, store_->scan(number).sightings(),
                                      {&taken.detection, 1}, context_->options.association.gate,
                                      edges_);
      }
      if (edges_.empty()) {
        score += miss_score(number);
      } else {
        weigh(number);
        score += hit_score(track, number, edges_[0]) + std::log(taken.feature_ratio);
        take(number, expected, taken.detection, state(states_, 0));
      }
    }
    return score;
  }

  // Grows the paths that end in the nodes from `level` on, and appends the best, in order.
  void extend(const Track& track, Index number, Index level) {
    const Index count = std::ssize(nodes_) - level;
    context_->transition(number, step_);
    expected_.resize(kPaths);
    options_.clear();
    const double miss = miss_score(number);
    const std::span<const TrackStore::Hold> holds = store_->holds(number);
    for (Index k = 0; k < count; ++k) {
      predict(number, state(states_, k), expected_[k]);
      edges_.clear();
      gate(store_->scan(number), context_->kalman(number), expected_[k],
           kPathGateShare * context_->options.association.gate, edges_);
      weigh(number);
      const double score = nodes_[level + k].score;
      options_.push_back({score + miss, level + k, -1});
      for (const Edge& edge : edges_) {
        if (const double total = score + hit_score(track, number, edge);
            std::isfinite(total) && holds[edge.detection] != TrackStore::Hold::kPinned) {
          options_.push_back({total, level + k, edge.detection});
        }
      }
    }
    std::ranges::sort(options_, {}, [](const Node& node) {
      return std::tuple(-node.score, node.parent, node.detection);
    });
    next_states_.clear();
    const Index first_new = std::ssize(nodes_);
    for (const Node& node : options_) {
      // Paths that agree on their last two detections have all but merged; the best speaks for
      // them.
      const auto merges = [&](const Node& other) {
        return node.detection >= 0 && other.detection == node.detection &&
               nodes_[other.parent].detection == nodes_[node.parent].detection;
      };
      if (std::any_of(nodes_.begin() + first_new, nodes_.end(), merges)) {
        continue;
      }
      const std::span<const double> from = state(states_, node.parent - level).values();
      next_states_.insert(next_states_.end(), from.begin(), from.end());
      if (node.detection >= 0) {
        take(number, expected_[node.parent - level], node.detection,
             state(next_states_, std::ssize(nodes_) - first_new));
      }
      nodes_.push_back(node);
      if (std::ssize(nodes_) - first_new == kPaths) {
        break;
      }
    }
    states_.swap(next_states_);
  }

  const Context* context_;
  const TrackStore* store_;
  const Claims* claims_;
  int size_;
  double detected_ = 0;
  Evidence::Notes notes_;
  Transition step_;
  std::vector<Node> nodes_;
  std::vector<Node> options_;
  std::vector<double> states_;
  std::vector<double> next_states_;
  std::vector<Expectation> expected_;
  std::vector<Edge> edges_;
};

bool has_features(const TrackStore& store, const Track& track) {
  for (Index number = track.first(); number < track.end(); ++number) {
    if (is_present(store.sample(track, number))) {
      return true;
    }
  }
  return false;
}

}  // namespace

bool find_lost_targets(Context& context) {
  const TrackStore& store = context.store;
  std::vector<Track*> searched;
  for (Track& track : context.store.tracks()) {
    if (track.is_confirmed() && track.end() - store.first_open(track) >= kLeastOpenScans &&
        has_features(store, track)) {
      searched.push_back(&track);
    }
  }
  if (searched.empty()) {
    return false;
  }
  const Claims claims(store, context.options.threads);
  std::atomic<bool> has_proposed = false;
  parallel_for(std::ssize(searched), 8, context.options.threads, [&](Index begin, Index end, int) {
    PathSearch search(context, claims);
    for (Index k = begin; k < end; ++k) {
      poll_interrupt();
      if (search.improve(*searched[k])) {
        has_proposed = true;
      }
    }
  });
  return has_proposed;
}

}  // namespace fatrack::tracking
