#include <algorithm>
#include <numeric>

#include "common/parallel.hpp"
#include "tracking/hindsight.hpp"

namespace fatrack::tracking {
namespace {

// Scores are log likelihood ratios of a path against clutter.
constexpr double kSound = 0.7;    // a scan; no search is made for a track that scores more
constexpr double kBetter = 3;     // by which a path must beat the track's own
constexpr double kDecisive = 10;  // from which it may replace a lost track's path without any lines
constexpr double kPathTrust = 0.8;
constexpr Index kPaths = 16;

// Keeps the few most likely paths of one target from scan to scan.
class PathSearch {
 public:
  PathSearch(const Settings& settings, const Memory& memory, const Claims& claims)
      : settings_(&settings),
        memory_(&memory),
        claims_(&claims),
        stride_(state_stride(settings.model)),
        kalman_(make_kalman(settings.model)) {}

  void improve(Track& track) {
    const Index begin = memory_->first_open(track);
    const double* anchor = track.state(begin - 1, stride_);
    const double own = follow(track, begin, anchor);
    if (own > kSound * static_cast<double>(track.end() - begin)) {
      return;
    }
    nodes_.assign(1, {});
    states_.assign(anchor, anchor + stride_);
    Index level = 0;
    for (Index number = begin; number < track.end(); ++number) {
      poll_interrupt();
      const Index next_level = std::ssize(nodes_);
      extend(track, number, level);
      level = next_level;
    }
    if (!(nodes_[level].score > std::max(own, 0.0) + kBetter)) {
      return;
    }
    for (Index number = track.end() - 1, node = level; number >= begin;
         --number, node = nodes_[node].parent) {
      Step& step = track.step(number);
      step.detection = nodes_[node].detection;
      step.probability = step.trust = step.detection >= 0 ? kPathTrust : 0;
    }
    track.rescued = true;
    if (own < kBetter && nodes_[level].score > std::max(own, 0.0) + kDecisive) {
      track.guided_until = track.end();
    }
  }

 private:
  struct Node {
    double score = 0;  // the log likelihood ratio of the path against clutter
    Index parent = -1;
    int detection = -1;
  };

  [[nodiscard]] double miss_score() const {
    return std::log(1 - settings_->capped_detection_probability());
  }

  [[nodiscard]] double hit_score(const Track& track, Index number, const Expectation& expected,
                                 const Edge& edge) const {
    const double left = claims_->left_for(track, number, edge.detection);
    return std::log(settings_->capped_detection_probability() * left * expected.peak /
                    memory_->scan(number).clutter_density) -
           (edge.distance / 2);
  }

  void take(Index number, const Expectation& expected, int detection, double* state) const {
    const std::array edges{Edge{.detection = detection, .probability = 1}};
    kalman_->update(expected, memory_->scan(number).positions.data(), edges, state);
  }

  // The score of the path that the track has now.
  double follow(const Track& track, Index begin, const double* anchor) {
    states_.assign(anchor, anchor + stride_);
    Expectation expected;
    double score = 0;
    for (Index number = begin; number < track.end(); ++number) {
      kalman_->set_step(memory_->step_seconds(number));
      kalman_->predict(states_.data(), states_.data());
      edges_.clear();
      if (const std::array taken{track.step(number).detection}; taken[0] >= 0) {
        kalman_->expect(states_.data(), expected);
        kalman_->gate(expected, memory_->scan(number).positions.data(), taken, settings_->gate,
                      edges_);
      }
      if (edges_.empty()) {
        score += miss_score();
      } else {
        score += hit_score(track, number, expected, edges_[0]) +
                 std::log(track.step(number).feature_ratio);
        take(number, expected, edges_[0].detection, states_.data());
      }
    }
    return score;
  }

  // Grows the paths that end in the nodes from `level` on, and appends the best, in order.
  void extend(const Track& track, Index number, Index level) {
    const Scan& scan = memory_->scan(number);
    const Index count = std::ssize(nodes_) - level;
    kalman_->set_step(memory_->step_seconds(number));
    expected_.resize(kPaths);
    candidates_.clear();
    const double miss = miss_score();
    for (Index k = 0; k < count; ++k) {
      double* state = &states_[k * stride_];
      kalman_->predict(state, state);
      kalman_->expect(state, expected_[k]);
      edges_.clear();
      scan.gate(settings_->model, *kalman_, expected_[k], 0.6 * settings_->gate, edges_);
      const double score = nodes_[level + k].score;
      candidates_.push_back({score + miss, level + k, -1});
      for (const Edge& edge : edges_) {
        if (const double total = score + hit_score(track, number, expected_[k], edge);
            std::isfinite(total) && scan.roles[edge.detection] != Role::kReserved) {
          candidates_.push_back({total, level + k, edge.detection});
        }
      }
    }
    std::ranges::sort(candidates_, {}, [](const Node& node) {
      return std::tuple(-node.score, node.parent, node.detection);
    });
    next_states_.clear();
    const Index first_new = std::ssize(nodes_);
    for (const Node& node : candidates_) {
      // Paths that agree on their last two detections have all but merged; the best speaks for
      // them.
      const auto merges = [&](const Node& other) {
        return node.detection >= 0 && other.detection == node.detection &&
               nodes_[other.parent].detection == nodes_[node.parent].detection;
      };
      if (std::any_of(nodes_.begin() + first_new, nodes_.end(), merges)) {
        continue;
      }
      const auto from = states_.begin() + ((node.parent - level) * stride_);
      next_states_.insert(next_states_.end(), from, from + stride_);
      if (node.detection >= 0) {
        take(number, expected_[node.parent - level], node.detection,
             &next_states_[next_states_.size() - stride_]);
      }
      nodes_.push_back(node);
      if (std::ssize(nodes_) - first_new == kPaths) {
        break;
      }
    }
    states_.swap(next_states_);
  }

  const Settings* settings_;
  const Memory* memory_;
  const Claims* claims_;
  Index stride_;
  std::unique_ptr<Kalman> kalman_;
  std::vector<Node> nodes_;
  std::vector<Node> candidates_;
  std::vector<double> states_;
  std::vector<double> next_states_;
  std::vector<Expectation> expected_;
  std::vector<Edge> edges_;
};

bool has_features(const Memory& memory, const Track& track) {
  for (Index number = track.first; number < track.end(); ++number) {
    if (is_present(memory.sample(track, number))) {
      return true;
    }
  }
  return false;
}

}  // namespace

void find_lost_targets(const Settings& settings, Memory& memory) {
  constexpr Index kLeastScans = 6;
  std::vector<Track*> doubtful;
  for (Track& track : memory.tracks) {
    if (has_features(memory, track) && track.end() - memory.first_open(track) >= kLeastScans) {
      doubtful.push_back(&track);
    }
  }
  if (doubtful.empty()) {
    return;
  }
  const Claims claims(memory, settings.threads);
  parallel_for(std::ssize(doubtful), 8, settings.threads, [&](Index begin, Index end, int) {
    PathSearch search(settings, memory, claims);
    for (Index k = begin; k < end; ++k) {
      poll_interrupt();
      search.improve(*doubtful[k]);
    }
  });
}

}  // namespace fatrack::tracking
