#include "tracker/look_back.hpp"

#include <algorithm>
#include <numeric>

#include "association/gating.hpp"
#include "association/graph.hpp"
#include "tracker/extent.hpp"
#include "tracker/messages.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

// The tracker's own filters, run backwards.
class BackwardFilter {
 public:
  // It stands at the track's first scan, and knows all that came after.
  BackwardFilter(const Context& context, const Track& track)
      : context_(&context),
        notes_(track.newest().notes),
        memories_(context.has_memory ? context.channels.size() : 0) {
    LocalGaussian message(context.shape.size);
    std::ranges::fill(message.view().values(), 0);
    for (Index number = track.end() - 1; number > track.first(); --number) {
      pass_back(context, track, number, message.view(), message.view());
    }
    std::ranges::copy(track.state(track.first()).values(), std::back_inserter(state_));
    for (int mode = 0; mode < context.shape.modes; ++mode) {
      LocalGaussian informed(context.shape.size);
      if (context.kalman(track.first())
              .combine(state().mode(mode), message.view(), informed.view())) {
        std::ranges::copy(informed.view().values(), state().mode(mode).values().begin());
      }
    }
    later_ = state_;
    cloud_ = track.step(track.first()).cloud;
    for (Index number = track.end() - 1; number >= track.first(); --number) {
      const Assignment& taken = track.step(number).assignment();
      presence_.predict_tentative(rates(number));
      presence_.update(rates(number), taken.probability);
      if (Evidence::Memory* own = memory(number)) {
        const Pairing pairing(context, number, true);
        if (taken.detection >= 0) {
          pairing.remember(taken.detection, taken.probability, *own);
        }
        pairing.advance(*own);
      }
    }
  }

  // From the scan after this one.
  void predict(Index number) {
    const TrackStore& store = context_->store;
    Transition step;
    context_->motion.transition(-store.seconds_before(number + 1), store.scan(number).pace, step);
    later_.swap(state_);
    context_->filter(number).predict(step, {later_.data(), context_->shape}, state());
    presence_.predict_tentative(rates(number));
    view_ = context_->filter(number).view(state().mode(0));
  }

  // Weighs the free detections. Returns the scan's likelihood with the target over that without.
  double weigh(Index number) {
    const ScanRecord& record = context_->store.record(number);
    expect(context_->filter(number));
    edges_.clear();
    gate(record.scan, context_->filter(number).kalman(), state(), expected_, {},
         context_->options.association.gate, edges_);
    std::erase_if(edges_, [&](const Edge& edge) {
      return context_->store.holds(number)[edge.detection] != TrackStore::Hold::kFree;
    });
    const double detected = record.scan.is_silent ? 0 : presence_.detectability(rates(number));
    double total = 1 - detected;
    const Pairing pairing(*context_, number, true);
    const Subject subject{.notes = &notes_, .memory = memory(number)};
    pairing.predict(subject);
    pairing.weigh(subject, detected, 0, edges_);
    if (cloud_ && !edges_.empty()) {
      weigh_as_cloud(number, detected);
    }
    for (const Edge& edge : edges_) {
      total += edge.weight;
    }
    for (Edge& edge : edges_) {
      edge.probability = edge.weight / total;
    }
    commit_if_vague(number);
    update(number, pairing, subject);
    return total;
  }

  // Of the last scan: the probability of a detection, and the likely one or -1.
  [[nodiscard]] double detected() const { return hit_probability(edges_); }
  [[nodiscard]] int likely_detection() const {
    const auto best = std::ranges::max_element(edges_, {}, &Edge::probability);
    return best != edges_.end() && best->probability > std::max(1 - hit_probability(edges_), 0.0)
               ? best->detection
               : -1;
  }

 private:
  // A target that was found late was probably fainter than the scene's others, so they count
  // little.
  [[nodiscard]] TargetRates rates(Index number) const {
    TargetRates own = context_->rates(number);
    own.detection_scans = 1;
    own.view = view_;
    return own;
  }
  Evidence::Memory* memory(Index number) {
    return memories_.empty() ? nullptr : &memories_[context_->store.scan(number).sensor];
  }
  // One return will stand for the scan's, but their number must suit the cloud too. A stray point
  // is otherwise as good as a body.
  void weigh_as_cloud(Index number, double detected) {
    const Strengths chances = context_->channel(number).population.strength_chances();
    double ratio = 0;
    for (size_t k = 0; k < kStrengths.size(); ++k) {
      const double count = kStrengths[k] * cloud_->rate();
      double gain = 0;
      for (const Edge& edge : edges_) {
        gain += std::log1p(count * edge.weight / detected);
      }
      ratio += chances[k] * cloud_ratio(gain, count);
    }
    double sum = 0;
    for (const Edge& edge : edges_) {
      sum += edge.weight;
    }
    for (Edge& edge : edges_) {
      edge.weight = sum > 0 ? edge.weight / sum * detected * std::min(ratio, 1e100) : 0;
    }
  }
  void expect(const Imm& filter) {
    if (!cloud_) {
      filter.expect(state(), expected_);
      return;
    }
    spread_ = spread_of(*cloud_, filter, state().mode(0));
    for (int mode = 0; mode < state().modes(); ++mode) {
      filter.kalman().expect(state().mode(mode), spread_, expected_[mode]);
    }
  }
  Mixture state() { return {state_.data(), context_->shape}; }

  // A vague state stays vague after a merely likely detection, and would go on to name others that
  // cannot be the same target's.
  void commit_if_vague(Index number) {
    constexpr double kVague = 16;  // times the noise's variance
    const double noise = square(context_->filter(number).sensor().deviation(0));
    const int likely = likely_detection();
    if (likely >= 0 && std::ranges::any_of(std::span(expected_).first(context_->shape.modes),
                                           [&](const Expectation& own) {
                                             return own.variance[0] > kVague * noise;
                                           })) {
      for (Edge& edge : edges_) {
        edge.probability = edge.detection == likely ? 1 : 0;
      }
    }
  }

  void update(Index number, const Pairing& pairing, const Subject& subject) {
    const Scan& scan = context_->store.scan(number);
    context_->filter(number).update(expected_, scan.sightings(), edges_, state());
    if (!scan.is_silent) {
      presence_.update(rates(number), hit_probability(edges_));
    }
    if (subject.memory != nullptr) {
      if (!edges_.empty()) {
        const Edge& best = *std::ranges::max_element(edges_, {}, &Edge::probability);
        pairing.remember(best.detection, best.probability, *subject.memory);
      }
      pairing.advance(*subject.memory);
    }
    pairing.update(subject, edges_);
  }

  const Context* context_;
  std::vector<double> state_;
  std::vector<double> later_;
  std::array<Expectation, kMaxModes> expected_{};
  std::vector<Edge> edges_;
  SharedCloud cloud_;
  NoiseMatrix spread_{};
  Presence presence_;
  Evidence::Notes notes_;
  std::vector<Evidence::Memory> memories_;  // for each sensor, if the evidence keeps any
  double view_ = 1;
};

// A cloud's later states came from all of its returns, and stay as they are.
void prepend_returns(Context& context, Track& track, std::span<const DetectionId> path) {
  const Index until = track.first();
  Cloud unseen =
      track.step(until).cloud ? *track.step(until).cloud : first_cloud(context, until, 1);
  unseen.rows.clear();
  unseen.sample = kMissing;
  unseen.centre_noise = {};
  context.store.replace_past(track, path, until);
  for (Index number = track.first(); number < until; ++number) {
    Step& step = track.step(number);
    step.cloud = std::make_shared<const Cloud>(
        step.detection() < 0 ? unseen : lone_return(context, number, step.detection(), unseen));
  }
  replay(context, track, track.first(), until);
  for (Index number = until - 1; number >= track.first(); --number) {
    for (int mode = 0; mode < context.shape.modes; ++mode) {
      context.filter(number).sensor().align(track.state(number + 1).mode(mode).mean(),
                                            track.state(number).mode(mode).mean());
    }
  }
}

}  // namespace

bool look_back(Context& context, Track& track) {
  // The search stops once a birth is this many nats less likely than at the best scan.
  constexpr double kHopeless = 14;
  const TrackStore& store = context.store;
  BackwardFilter filter(context, track);
  // How likely it is that the target's first detection came k scans before the track's.
  std::vector<double> chances{1};
  std::vector<DetectionId> path;
  double likelihood = 1;
  double best = 1;
  for (Index number = track.first() - 1;
       number >= store.first_scan() && likelihood > std::exp(-kHopeless) * best && best < 1e200;
       --number) {
    filter.predict(number);
    likelihood *= filter.weigh(number);
    chances.push_back(likelihood * filter.detected());
    best = std::max(best, likelihood);
    if (filter.likely_detection() >= 0) {
      path.push_back({number, filter.likely_detection()});
    }
  }
  // Their median.
  std::partial_sum(chances.begin(), chances.end(), chances.begin());
  const Index birth =
      track.first() - (std::ranges::lower_bound(chances, chances.back() / 2) - chances.begin());
  std::erase_if(path, [&](const DetectionId& taken) { return taken.scan < birth; });
  while (!path.empty() && !context.locates(path.back().scan)) {
    path.pop_back();
  }
  if (path.empty()) {
    return false;
  }
  std::ranges::reverse(path);
  if (context.has_clouds()) {
    prepend_returns(context, track, path);
  } else {
    restart_from(context, track, path, track.first());
  }
  return true;
}

}  // namespace fatrack::tracking
