#include "tracker/cloud_update.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <numeric>

#include "tracker/cloud_birth.hpp"
#include "tracker/false_clouds.hpp"
#include "tracker/memories.hpp"

namespace fatrack::tracking {

namespace {

constexpr Strengths kChancesOnceFaded{0.6, 0.15, 0.25, 0.0};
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
  chances_ = context_->channel(number_).population.strength_chances();
  mark_scenery();
  members_.clear();
  for (Track& track : store.tracks()) {
    if (track.spans(number_) && track.first() < number_) {
      members_.emplace_back().track = &track;
    }
  }
  graph_.reset(scan_->size());
  filler_.add_rows(graph_, std::ssize(members_),
                   [&](Index m, Graph& part) { predict(members_[m], part); });
  keep_strays_out();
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

  sum_intensities();
  unclaimed.resize(scan_->size());
  std::ranges::transform(pairing_.record().background, unclaimed.begin(),
                         [](double density) { return std::isinf(density) ? 0 : 1; });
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
  }
  if (context_->options.sums_likelihood && !scan_->is_silent) {
    context_->log_likelihood += log_ratio();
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
  }
  learn_scene();
  if (!store.has_known_tracks()) {
    start_and_end();
  }
}

void CloudUpdate::start_and_end() {
  std::vector<Sighted> clouds;
  for (Index m = 0; m < std::ssize(members_); ++m) {
    const Member& member = members_[m];
    if (member.track->newest().presence.existence() > 0.5) {
      clouds.push_back({member.track, member.cloud, member.seen > 0.5, &member.view,
                        &member.centroid, graph_.row(m)});
    }
  }
  std::vector<char> is_loose(scan_->size());
  for (Index k = 0; k < scan_->size(); ++k) {
    const bool is_held = owners_[k] != nullptr && owners_[k]->distance < kCore;
    is_loose[k] = is_held || std::isinf(pairing_.record().background[k]) ? 0 : 1;
  }
  judge_clouds(*context_, clouds);
  if (filter_->sensor().locates()) {
    start_clouds(*context_, totals_, is_loose);
  }
}

// No track can take such a detection, since its density as scenery has no bound.
void CloudUpdate::mark_scenery() {
  std::vector<double>& background = context_->store.record(number_).background;
  for (Index k = 0; k < scan_->size(); ++k) {
    if (context_->channel(number_).scenery.holds(scan_->position(k))) {
      background[k] = kInfinity;
    }
  }
}

void CloudUpdate::learn_scene() {
  Channel& channel = context_->channel(number_);
  std::vector<char> is_taken(scan_->size());
  channel.bodies.fade();
  for (Index m = 0; m < std::ssize(members_); ++m) {
    const Member& member = members_[m];
    if (member.track->is_confirmed() && member.seen > 0.5) {
      channel.population.count_cloud(member.centroid.count, member.chances);
      member.view.learn_shared(member.centroid, channel.bodies);
      channel.bodies.learn(member.cloud, member.centroid.count, member.centroid.tails);
      for (const Edge& edge : graph_.row(m)) {
        is_taken[edge.detection] |= owners_[edge.detection] == &edge ? 1 : 0;
      }
    }
  }
  if (context_->options.maps_scenery && !scan_->is_silent) {
    channel.scenery.learn(*scan_, is_taken);
  }
}

// Each track's ratio is against clutter and all the other tracks. The last sum corrects that to the
// ratio of all of them against clutter alone.
double CloudUpdate::log_ratio() const {
  double sum = 0;
  for (Index m = 0; m < std::ssize(members_); ++m) {
    const Member& member = members_[m];
    const double odds = member.track->newest().presence.detection_odds(member.rates);
    sum += std::log1p(odds * member.ratio) - std::log1p(odds) +
           (member.seen * std::log1p(member.as_cluster));
    for (const Edge& edge : graph_.row(m)) {
      const double own = member.seen * member.strength * edge.weight;
      sum += std::log(std::max(totals_[edge.detection] - own, 1.0) / totals_[edge.detection]);
    }
  }
  for (const double total : totals_) {
    sum += std::log(total);
  }
  return sum;
}

void CloudUpdate::predict(Member& member, Graph& graph) const {
  Track& track = *member.track;
  Step& step = track.step(number_);
  const Mixture state = track.state(number_);
  step.agility = track.step(number_ - 1).agility;
  filter_->predict(context_->transition(number_), track.state(number_ - 1), state, step.agility);
  allow_for_a_stop(context_->motion.axes(), track.step(number_ - 1), state);
  LocalGaussian centre(state.size());
  collapse(state, centre.view());

  member.rates = context_->rates(number_);
  member.rates.survival = context_->survival_at(member.rates.survival, track.state(number_ - 1));
  // What has yet to prove itself a body gets no credit for hiding.
  member.rates.hiding = track.is_confirmed() ? member.rates.hiding : 0;
  member.rates.view = filter_->view(centre.view());
  step.presence = context_->store.presence_before(track, number_);
  step.presence.predict(member.rates);
  member.seen = step.presence.existence() * step.presence.detectability(member.rates);

  // Each sensor sees a shape of its own, but the class is the track's.
  const SharedCloud& last = context_->store.last_look(track, number_).cloud;
  const SharedCloud& latest = track.step(number_ - 1).cloud;
  const int kind = latest ? latest->kind : (last ? last->kind : kGivenClass);
  member.cloud =
      last && last->kind == kind
          ? *last
          : first_cloud(*context_, number_, kind, context_->channel(number_).population.returns(4));
  member.cloud.rows.clear();
  member.cloud.centre_noise = {};
  member.cloud.sample = kMissing;
  member.cloud.gain = 0;
  member.view.open(*context_, number_, member.cloud, centre.view(), graph.edges);
  member.view.weigh(Offset4::Zero(), member.view.doubt(), graph.open_row());
  TrackSubject subject(*context_, pairing_, track, number_, no_tails_);
  pairing_.weigh(subject.predict(), member.cloud.rate(), 0, graph.open_row());
}

// Two bodies cannot share a place, so a track that has lost its own cannot find it in another.
void CloudUpdate::keep_strays_out() {
  const auto is_stray = [&](Index m) {
    return members_[m].view.is_vague() &&
           members_[m].track->step(number_ - 1).presence.visible < 0.5;
  };
  std::vector<char> is_occupied(scan_->size());
  for (Index m = 0; m < std::ssize(members_); ++m) {
    for (const Edge& edge : graph_.row(m)) {
      if (edge.distance < kCore && !members_[m].view.is_vague() &&
          members_[m].track->is_confirmed()) {
        is_occupied[edge.detection] = 1;
      }
    }
  }
  for (Index m = 0; m < std::ssize(members_); ++m) {
    for (Edge& edge : is_stray(m) ? graph_.row(m) : std::span<Edge>()) {
      if (is_occupied[edge.detection] != 0) {
        edge.weight = edge.attribute_ratio = 0;
      }
    }
  }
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
    const double part = chance * member.fit * cloud_ratio(gain, count);
    member.chances[k] = part;
    member.ratio += part;
    strength += part * kStrengths[k];
  }
  for (double& chance : member.chances) {
    chance = member.ratio > 0 ? chance / member.ratio : 0;
  }
  member.strength = member.ratio > 0 ? strength / member.ratio : 1;
  for (Edge& edge : edges) {
    edge.probability =
        member.strength * edge.weight / (others(edge) + (member.strength * edge.weight));
  }
  member.centroid = member.view.centroid(edges);
  // Clutter comes in clusters too, and these returns may be a new one.
  member.as_cluster = 0;
  if (const double count = member.centroid.count; count > 1) {
    const Channel& channel = context_->channel(number_);
    const double rate = member.cloud.rate();
    const double as_own = member.view.foretold(member.centroid) - (count / rate) - std::log(rate);
    member.as_cluster = member.ratio * channel.bodies.clusters(count) /
                        channel.background.volume() * std::exp(-as_own);
    member.as_cluster = std::isfinite(member.as_cluster) ? member.as_cluster : 0;
    member.ratio /= 1 + member.as_cluster;
  }
  const double odds = member.ratio * member.track->newest().presence.detection_odds(member.rates);
  member.seen = odds / (1 + odds);
}

// The next round weighs the points about the centre that this one found.
void CloudUpdate::recentre(Member& member, std::span<Edge> edges) const {
  const Centroid& centroid = member.centroid;
  if (centroid.is_empty()) {
    return;
  }
  const int size = filter_->sensor().size();
  const Spread4& before = member.view.doubt();
  const Spread4 gain = before * (before + centroid.noise).inverse();
  const Offset4 centre = gain * centroid.offset;
  Spread4 after = Spread4::Identity();
  after.topLeftCorner(size, size) = (gain * centroid.noise).topLeftCorner(size, size);
  member.fit =
      std::exp(log_density(centre, before, size) - log_density(Offset4::Zero(), after, size));
  member.view.weigh(centre, after, edges);
  for (Edge& edge : edges) {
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
    const double weight = odds * member.ratio;
    step.presence.update(member.rates, weight / (1 + weight));
  }
  if (!member.centroid.is_empty()) {
    const NoiseMatrix noise = member.view.noise(member.centroid);
    member.view.keep(member.centroid, member.cloud);
    std::array<Expectation, kMaxModes> expected;
    for (int mode = 0; mode < state.modes(); ++mode) {
      filter_->kalman().expect(state.mode(mode), noise, expected[mode]);
    }
    const Edge taken{.probability = seen};
    filter_->update(expected, {member.cloud.centre}, {&taken, 1}, state);
    member.view.learn_extent(edges, member.centroid, seen, member.cloud);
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
    member.cloud.gain = std::log(member.ratio * pairing_.record().background[central->detection]) -
                        member.view.foretold(member.centroid);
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

}  // namespace fatrack::tracking
