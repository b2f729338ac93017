#include "tracker/extension.hpp"

#include <algorithm>
#include <ranges>

#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

// Going back the velocity is known, so fewer paths are needed.
constexpr size_t kPathsForward = 16;
constexpr size_t kPathsBack = 4;

class Beam {
 public:
  // The detections of `own` count as free.
  Beam(const Context& context, const Trajectory& own, const Follower& start)
      : context_(&context), own_(&own), nodes_(1), held_{{start, 0}}, tips_{held_.data()} {}

  struct Tip {
    Follower follower;
    Index node = 0;
  };
  // The likeliest first.
  [[nodiscard]] std::span<Tip* const> tips() const { return tips_; }
  [[nodiscard]] const Take& last(const Tip& tip) const { return nodes_[tip.node].take; }

  // From this node back to the start.
  [[nodiscard]] std::vector<Take> takes(Index node) const {
    std::vector<Take> found;
    for (; node > 0; node = nodes_[node].parent) {
      found.push_back(nodes_[node].take);
    }
    return found;
  }

  void grow(size_t width) {
    constexpr Index kBranches = 4;
    poll_interrupt();
    grown_.clear();
    for (Tip* const held : tips_) {
      Tip& tip = *held;
      tip.follower.predict();
      const Index number = tip.follower.number();
      edges_.clear();
      tip.follower.gate(edges_);
      std::erase_if(edges_, [&](const Edge& edge) {
        return context_->store.holds(number)[edge.detection] != TrackStore::Hold::kFree &&
               edge.detection != own_->at(number).assignment.detection;
      });
      std::ranges::sort(edges_, {},
                        [](const Edge& edge) { return std::pair(edge.distance, edge.detection); });
      branch(tip, {});
      for (Index k = 0; k < std::min(std::ssize(edges_), context_->has_clouds() ? 1 : kBranches);
           ++k) {
        branch(tip, tip.follower.offer(edges_[k], edges_));
      }
    }
    held_.swap(grown_);
    ranks_.clear();
    for (Tip& tip : held_) {
      ranks_.emplace_back(-tip.follower.score(), &tip);
    }
    std::ranges::sort(ranks_);
    // Paths that agree on their last two scans have all but merged; the best speaks for them.
    const auto ending = [&](const Tip* tip) {
      const Node& node = nodes_[tip->node];
      return std::pair(node.take.assignment.detection,
                       nodes_[node.parent].take.assignment.detection);
    };
    tips_.clear();
    for (Tip* tip : std::views::values(ranks_)) {
      if (tips_.size() < width &&
          (ending(tip).first < 0 || std::ranges::find(tips_, ending(tip), ending) == tips_.end())) {
        tips_.push_back(tip);
      }
    }
  }

 private:
  struct Node {
    Take take;
    Index parent = 0;
  };

  void branch(const Tip& tip, Take take) {
    Follower& next = grown_.emplace_back(tip).follower;
    next.take(take);
    // A detection that is likelier clutter still counts, but is not named.
    if (Assignment& own = take.assignment; own.detection >= 0 && next.hit() < 0.5 && !take.cloud) {
      own = {.rival = own.detection, .rival_share = 1};
    } else {
      own.probability = own.trust = next.hit();
    }
    if (std::isfinite(next.score())) {
      grown_.back().node = std::ssize(nodes_);
      nodes_.push_back({std::move(take), tip.node});
    } else {
      grown_.pop_back();
    }
  }

  const Context* context_;
  const Trajectory* own_;
  std::vector<Node> nodes_;
  std::vector<Tip> held_;
  std::vector<Tip*> tips_;  // those of them that go on
  std::vector<Tip> grown_;
  std::vector<std::pair<double, Tip*>> ranks_;
  std::vector<Edge> edges_;
};

}  // namespace

Trajectory extend_back(const Context& context, const Track& track, const Trajectory& path) {
  // Later detections must pin the state down before they can choose earlier ones. A cloud's own are
  // better than any that this search could offer.
  const Index trusted =
      std::min(path.first + (context.has_clouds() ? 0 : kScansToTrust), track.end() - 1);
  Follower start(context, track, std::min(trusted + (2 * kScansToTrust), track.end() - 1));
  while (start.number() > trusted) {
    start.predict();
    start.take(path.at(start.number()));
  }
  Beam beam(context, path, start);
  Trajectory found;
  double best = -kInfinity;
  double highest = start.score();
  Index birth = 0;
  for (Index number = trusted - 1; number >= context.store.first_scan(); --number) {
    beam.grow(kPathsBack);
    for (const Beam::Tip* tip : beam.tips()) {
      const int detection = beam.last(*tip).assignment.detection;
      if (detection >= 0 && context.locates(number)) {
        const Pairing pairing(context, number);
        // Its first detection counts as a birth, in place of a false one.
        const double score = tip->follower.score() + std::log(pairing.birth_density(detection));
        if (score > best) {
          best = score;
          birth = tip->node;
          found.first = number;
        }
      }
    }
    if (!beam.tips().empty()) {
      highest = std::max(highest, beam.tips()[0]->follower.score());
    }
    if (beam.tips().empty() || beam.tips()[0]->follower.score() < highest - kHopeless) {
      break;
    }
  }
  if (birth > 0) {
    found.takes = beam.takes(birth);
    found.takes.insert(found.takes.end(), path.takes.begin() + (trusted - path.first),
                       path.takes.end());
  }
  return found;
}

Trajectory extend_forward(const Context& context, const Track& track, const Account& account) {
  Trajectory path = account.path();
  Beam beam(context, account.path(), account.after(track.first_unreported() - 1));
  for (Index number = track.first_unreported(); number < path.end(); ++number) {
    beam.grow(kPathsForward);
  }
  if (!beam.tips().empty()) {
    std::ranges::copy(beam.takes(beam.tips()[0]->node), path.takes.rbegin());
  }
  return path;
}

}  // namespace fatrack::tracking
