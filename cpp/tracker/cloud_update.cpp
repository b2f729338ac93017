#include "tracker/cloud_update.hpp"

#include <algorithm>
#include <numeric>

#include "association/gating.hpp"
#include "tracker/memories.hpp"

namespace fatrack::tracking {

namespace {

constexpr int kRounds = 4;
constexpr Strengths kChancesOnceFaded{0.6, 0.15, 0.25, 0.0};
// Multipath gives clusters too, which last a few scans. This is the chance that one comes again.
constexpr double kFalseClusterLasts = 0.3;
constexpr double kBirthExistence = 0.1;
constexpr double kRateMemory = 0.95;
constexpr double kWorthWeighing = 0.1;  // a track's intensity, over the clutter's

// Radars suppress what stands still, so a cloud that fades has as likely stopped as been hidden.
// This mixes that in, a little in each of the first scans without it.
void allow_for_a_stop(int axes, const Step& before, Mixture state) {
  constexpr double kStops = 0.2;
  if (before.scans_missed < 2 || before.scans_missed > 5) {
    return;
  }
  LocalGaussian moving(state.size());
  LocalGaussian still(state.size());
  for (int mode = 0; mode < state.modes(); ++mode) {
    std::ranges::copy(state.mode(mode).values(), moving.view().values().begin());
    std::ranges::copy(state.mode(mode).values(), still.view().values().begin());
    std::ranges::fill(still.view().mean().subspan(axes), 0);
    MomentMatcher either(state.mode(mode));
    either.add(1 - kStops, moving.view());
    either.add(kStops, still.view());
  }
}

}  // namespace

void CloudUpdate::run(std::vector<double>& unclaimed) {
  TrackStore& store = context_->store;
  poll_interrupt();
  number_ = store.end_scan() - 1;
  scan_ = &store.scan(number_);
  filter_ = &context_->filter(number_);
  pairing_ = {*context_, number_};
  context_->transition(number_, step_);
  chances_ = context_->channel(number_).population.strength_chances();
  members_.clear();
  for (Track& track : store.tracks()) {
    if (track.spans(number_) && track.first() < number_) {
      members_.emplace_back().track = &track;
    }
  }
  graph_.reset(scan_->size());
  filler_.add_rows(graph_, std::ssize(members_),
                   [&](Index m, Graph& part) { predict(members_[m], part); });
  const auto for_each_member = [&](const auto& task) {
    parallel_for(std::ssize(members_), 16, context_->options.threads,
                 [&](Index begin, Index end, int) {
                   for (Index m = begin; m < end; ++m) {
                     task(members_[m], graph_.row(m));
                   }
                 });
  };
  for (int round = 0; round < kRounds; ++round) {
    sum_intensities();
    for_each_member([&](Member& member, std::span<Edge> edges) {
      share(member, edges);
      if (round + 1 < kRounds) {
        recentre(member, edges);
      }
    });
  }

  unclaimed.assign(scan_->size(), 1);
  owners_.assign(scan_->size(), nullptr);
  for (Index m = 0; m < std::ssize(members_); ++m) {
    const Member& member = members_[m];
    for (const Edge& edge : graph_.row(m)) {
      unclaimed[edge.detection] =
          std::max(unclaimed[edge.detection] - (member.seen * edge.probability), 0.0);
      const Edge*& owner = owners_[edge.detection];
      owner = member.seen > 0.5 && (owner == nullptr || edge.probability > owner->probability)
                  ? &edge
                  : owner;
    }
    if (context_->options.sums_likelihood && !scan_->is_silent) {
      const double odds = member.track->newest().presence.detection_odds(member.rates);
      context_->log_likelihood += std::log1p(odds * member.ratio) - std::log1p(odds);
    }
  }
  for (Index k = 0; k < scan_->size(); ++k) {
    owners_[k] = unclaimed[k] < 0.5 ? owners_[k] : nullptr;
    if (owners_[k] != nullptr) {
      store.hold_return(number_, k);
    }
  }
  for_each_member([&](Member& member, std::span<Edge> edges) { correct(member, edges); });
  for (const Member& member : members_) {
    note_rival(member);
    if (member.track->is_confirmed() && member.seen > 0.5) {
      context_->channel(number_).population.count_cloud(member.centroid.count, member.chances);
    }
  }
  if (!store.has_known_tracks() && filter_->sensor().locates()) {
    start_tracks(unclaimed);
  }
}

void CloudUpdate::predict(Member& member, Graph& graph) const {
  Track& track = *member.track;
  Step& step = track.step(number_);
  const Mixture state = track.state(number_);
  filter_->predict(step_, track.state(number_ - 1), state);
  allow_for_a_stop(context_->motion.axes(), track.step(number_ - 1), state);
  LocalGaussian centre(state.size());
  collapse(state, centre.view());

  member.rates = context_->rates(number_);
  member.rates.survival = context_->survival_at(member.rates.survival, track.state(number_ - 1));
  member.rates.view = filter_->view(centre.view());
  step.presence = context_->store.presence_before(track, number_);
  step.presence.predict(member.rates);
  member.seen = step.presence.existence() * step.presence.detectability(member.rates);

  const SharedCloud& last = context_->store.last_look(track, number_).cloud;
  member.cloud = last ? *last : first_cloud(*context_, number_, 4);
  member.cloud.rows.clear();
  member.cloud.centre_noise = {};
  member.cloud.sample = kMissing;
  member.cloud.gain = 0;
  member.spread = spread_of(member.cloud, *filter_, centre.view());

  Expectation expected;
  filter_->kalman().expect(centre.view(), member.spread, expected);
  gate_all(*scan_, filter_->kalman(), expected, context_->options.association.gate, graph.edges);
  describe_returns(*filter_, *scan_, expected, graph.open_row(), member.returns);
  TrackSubject subject(*context_, pairing_, track, number_, no_tails_);
  pairing_.weigh(subject.predict(), member.cloud.rate(), 0, graph.open_row());
}

void CloudUpdate::sum_intensities() {
  totals_.assign(scan_->size(), 1);
  for (Index m = 0; m < std::ssize(members_); ++m) {
    for (const Edge& edge : graph_.row(m)) {
      totals_[edge.detection] += members_[m].seen * members_[m].strength * edge.weight;
    }
  }
}

// Sets each edge's probability, given that the target gives returns.
void CloudUpdate::share(Member& member, std::span<Edge> edges) const {
  const double own = member.seen * member.strength;
  const auto others = [&](const Edge& edge) {
    return std::max(totals_[edge.detection] - (own * edge.weight), 1.0);
  };
  // With no return at all, the target counts as missed.
  member.ratio = 0;
  double strength = 0;
  for (size_t k = 0; k < kStrengths.size(); ++k) {
    double gain = 0;
    for (const Edge& edge : edges) {
      gain += std::log1p(kStrengths[k] * edge.weight / others(edge));
    }
    const double count = kStrengths[k] * member.cloud.rate();
    const double chance =
        std::lerp(kChancesOnceFaded[k], chances_[k], member.track->newest().presence.visible);
    const double part = chance * cloud_ratio(gain, count);
    member.chances[k] = part;
    member.ratio += part;
    strength += part * kStrengths[k];
  }
  for (double& chance : member.chances) {
    chance = member.ratio > 0 ? chance / member.ratio : 0;
  }
  member.strength = member.ratio > 0 ? strength / member.ratio : 1;
  const double odds = member.ratio * member.track->newest().presence.detection_odds(member.rates);
  member.seen = odds / (1 + odds);
  for (Edge& edge : edges) {
    edge.probability =
        member.strength * edge.weight / (others(edge) + (member.strength * edge.weight));
  }
  member.centroid = centroid_of(*scan_, filter_->sensor(), edges, member.returns);
}

// The next round weighs the points about the centre that this one found.
void CloudUpdate::recentre(const Member& member, std::span<Edge> edges) const {
  if (!(member.centroid.certainty > 0)) {
    return;
  }
  const Kalman& kalman = filter_->kalman();
  LocalGaussian centre(context_->shape.size);
  collapse(member.track->state(number_), centre.view());
  Expectation expected;
  const Edge taken{.probability = member.seen};
  const NoiseMatrix noise = member.centroid.noise(member.spread, filter_->sensor().size());
  kalman.expect(centre.view(), noise, expected);
  kalman.update(expected, {member.centroid.mean}, {&taken, 1}, centre.view());
  kalman.expect(centre.view(), member.spread, expected);
  thread_local std::vector<Edge> fresh;
  for (Edge& edge : edges) {
    fresh.clear();
    kalman.gate(expected, scan_->sightings(), {&edge.detection, 1}, kInfinity, fresh);
    edge.distance = fresh.empty() ? kInfinity : fresh[0].distance;
    edge.peak = fresh.empty() ? 0 : fresh[0].peak;
    edge.weight = pairing_.weight(edge, member.cloud.rate(), 0);
  }
}

void CloudUpdate::correct(Member& member, std::span<const Edge> edges) const {
  const TrackStore& store = context_->store;
  Track& track = *member.track;
  Step& step = track.step(number_);
  const Mixture state = track.state(number_);
  const double odds = step.presence.detection_odds(member.rates);
  // The state is that of a target which exists.
  const double detectability = step.presence.detectability(member.rates);
  const double seen =
      1 - ((1 - detectability) / (1 - detectability + (detectability * member.ratio)));
  if (!store.has_known_tracks() && !scan_->is_silent) {
    const double weight =
        odds * likelihood_ratio(member.ratio, 1, track.is_confirmed() ? 0 : kFalseClusterLasts);
    step.presence.update(member.rates, weight / (1 + weight));
  }
  if (member.centroid.certainty > 0) {
    const int size = filter_->sensor().size();
    const NoiseMatrix noise = member.centroid.noise(member.spread, size);
    member.centroid.keep(member.spread, size, member.cloud);
    std::array<Expectation, kMaxModes> expected;
    for (int mode = 0; mode < state.modes(); ++mode) {
      filter_->kalman().expect(state.mode(mode), noise, expected[mode]);
    }
    const Edge taken{.probability = seen};
    filter_->update(expected, {member.centroid.mean}, {&taken, 1}, state);
    learn_extent(*context_, number_, edges, member.returns, member.centroid, seen, member.cloud);
    const double memory = 1 - (seen * (1 - kRateMemory));
    member.cloud.returns =
        (memory * member.cloud.returns) + (seen * std::max(member.centroid.count, 1.0));
    member.cloud.scans = (memory * member.cloud.scans) + seen;
  }
  name_returns(member, edges);
  const Step& last_look = store.last_look(track, number_);
  step.count_misses(track.step(number_ - 1), last_look, step.detection() < 0, member.rates.view,
                    scan_->is_silent);
  step.cloud = std::make_shared<const Cloud>(member.cloud);
  if (context_->has_evidence) {
    update_evidence(member, edges, seen);
  }
}

// One body's returns share their errors, so the evidence takes them for one, drawn at random.
void CloudUpdate::update_evidence(const Member& member, std::span<const Edge> edges,
                                  double seen) const {
  thread_local std::vector<Edge> drawn;
  drawn.clear();
  if (scan_->has_features() || scan_->has_attributes()) {
    drawn.assign(edges.begin(), edges.end());
  }
  for (Edge& edge : drawn) {
    edge.probability *= seen / std::max(member.centroid.count, 1.0);
  }
  Track& track = *member.track;
  TrackSubject(*context_, pairing_, track, number_, no_tails_).update(drawn);
  track.feature_evidence = std::max(track.feature_evidence + feature_evidence(drawn), 0.0);
}

void CloudUpdate::name_returns(Member& member, std::span<const Edge> edges) const {
  const Edge* central = nullptr;
  Complex sum;
  double weight = 0;
  for (const Edge& edge : edges) {
    if (owners_[edge.detection] == &edge) {
      member.cloud.rows.push_back(scan_->row(edge.detection));
      central = central == nullptr || edge.distance < central->distance ? &edge : central;
      if (is_present(scan_->feature(edge.detection))) {
        sum += edge.probability * scan_->feature(edge.detection);
        weight += edge.probability;
      }
    }
  }
  if (central != nullptr) {
    member.cloud.sample = weight > 0 ? sum / weight : kMissing;
    member.cloud.gain = std::log(member.ratio * member.cloud.rate() / central->weight);
    context_->store.assign(*member.track, number_,
                           {.detection = central->detection,
                            .probability = member.seen,
                            .trust = member.seen,
                            .may_be_newcomer = member.track->step(number_ - 1).detection() < 0});
  }
}

// The other cloud that has the return which this one wanted most.
void CloudUpdate::note_rival(const Member& member) {
  const Edge* wanted = nullptr;
  for (const Edge& edge : graph_.row(&member - members_.data())) {
    const Edge* owner = owners_[edge.detection];
    if (owner != nullptr && owner != &edge && edge.weight > kWorthWeighing * owner->weight &&
        (wanted == nullptr || edge.weight > wanted->weight)) {
      wanted = &edge;
    }
  }
  if (wanted != nullptr) {
    const Index other =
        std::ranges::upper_bound(graph_.starts, owners_[wanted->detection] - graph_.edges.data()) -
        graph_.starts.begin() - 1;
    Assignment own = member.track->newest().assignment();
    own.rival = members_[other].track->newest().detection();
    context_->store.assign(*member.track, number_, own);
  }
}

void CloudUpdate::start_tracks(std::span<const double> unclaimed) {
  TrackStore& store = context_->store;
  const SpeedPrior& speeds = context_->speeds;
  // Two bodies cannot share a place, so what a track leaves of its own cloud starts no other.
  std::vector<char> is_occupied(scan_->size());
  for (Index m = 0; m < std::ssize(members_); ++m) {
    for (const Edge& edge : graph_.row(m)) {
      if (members_[m].track->newest().presence.existence() > 0.5 &&
          edge.distance < context_->options.association.gate / 3 && edge.weight > kWorthWeighing) {
        is_occupied[edge.detection] = 1;
      }
    }
  }
  for (Cluster& cluster : find_clusters(*context_, unclaimed)) {
    if (is_occupied[cluster.central] != 0 ||
        store.holds(number_)[cluster.central] != TrackStore::Hold::kFree) {
      continue;
    }
    Track& track = store.add_track();
    const Take first{{.detection = cluster.central, .probability = 1, .trust = 1}};
    store.rewrite(track, number_, {&first, 1}, true);
    LocalGaussian start(context_->shape.size);
    start_at(*filter_, cluster, scan_->pace, speeds.typical_variance(speeds.weight()),
             start.view());
    fill_modes(start.view(), track.state(number_));
    track.step(number_).presence.absence = 1 - kBirthExistence;
    pairing_.begin(cluster.central, {&track.step(number_).notes});
    track.step(number_).cloud = std::make_shared<const Cloud>(std::move(cluster.cloud));
  }
}

}  // namespace fatrack::tracking
