#include "tracker/initiator.hpp"

#include <algorithm>

#include "association/gating.hpp"
#include "tracker/crossing.hpp"

namespace fatrack::tracking {
namespace {

constexpr Index kCandidatesAtATime = 256;
constexpr Index kMostPairs = 8;  // of one seed or candidate
// A parent with less of a candidate's existence is left out of its state.
constexpr double kNegligibleParent = 0.05;

// Keeps the heaviest edges of the open row.
void keep_heaviest(Graph& graph) {
  const std::span<Edge> row = graph.open_row();
  if (std::ssize(row) > kMostPairs) {
    std::ranges::nth_element(row, row.begin() + kMostPairs, {}, [](const Edge& edge) {
      return std::pair(-edge.weight, edge.detection);
    });
    graph.edges.resize(graph.starts.back() + kMostPairs);
  }
}

}  // namespace

Initiator::Initiator(Context& context)
    : context_(&context), filler_(kCandidatesAtATime, context.options.threads) {}

Gaussian Initiator::state(Candidates& group, Index k) const {
  const int size = context_->shape.size;
  return {&group.states[k * gaussian_length(size)], size};
}

void Initiator::resize(Candidates& group, Index count) const {
  group.list.resize(count);
  group.states.resize(count * gaussian_length(context_->shape.size));
  group.notes.resize(context_->has_evidence ? count : 0);
  group.memories.resize(context_->has_memory ? count : 0);
}

template <class Task>
void Initiator::for_each(Index count, const Task& task) const {
  parallel_for(count, kCandidatesAtATime, context_->options.threads,
               [&](Index begin, Index end, int) {
                 for (Index k = begin; k < end; ++k) {
                   task(k);
                 }
               });
}

Subject Initiator::subject(Candidates& group, Index k) const {
  const bool is_heard = context_->has_memory && group.list[k].sensor == record_->scan.sensor;
  return {.notes = context_->has_evidence ? &group.notes[k] : nullptr,
          .memory = is_heard ? &group.memories[k] : nullptr};
}

Sighting Initiator::first_of(const Cohort& cohort, Index k) const {
  return context_->store.scan(cohort.scan).sighting(cohort.seeds[k].detection);
}

TargetRates Initiator::rates(double view) const {
  TargetRates own = rates_;
  own.view = view;
  return own;
}

void Initiator::drop_forgotten_cohorts() {
  std::erase_if(cohorts_,
                [&](const Cohort& cohort) { return cohort.scan < context_->store.first_scan(); });
}

// Pruning saves time, and in a nearly empty scene there is none to save. There even the unlikeliest
// pair of detections gets a third scan to prove itself.
double Initiator::pair_pruning() const {
  constexpr double kBusy = 8;  // unclaimed detections a scan
  const auto count = std::max<double>(channel_->background.rate(), record_->scan.size());
  return square(square(std::min(count / kBusy, 1.0)));
}

void Initiator::weigh(Graph& graph) {
  number_ = context_->store.end_scan() - 1;
  record_ = &context_->store.record(number_);
  filter_ = record_->filter.get();
  channel_ = &context_->channel(number_);
  is_heeded_ = !record_->scan.is_silent && !filter_->sensor().only_refines();
  pairing_ = {*context_, number_};
  resize(candidates_, std::ssize(candidates_.list));
  drop_forgotten_cohorts();
  rates_ = context_->rates(number_);
  estimate_free_shares(graph);
  first_row_ = graph.rows();
  filler_.add_rows(graph, std::ssize(candidates_.list),
                   [&](Index k, Graph& part) { weigh_candidate(k, part); });
  const double pruning = pair_pruning();
  for (Cohort& cohort : cohorts_) {
    cohort.first_row = graph.rows();
    cohort.repeat = channel_->persistence.probability(number_ - cohort.scan);
    cohort.model.advance(record_->transition, *filter_);
    if (context_->store.scan(cohort.scan).sensor == record_->scan.sensor) {
      cohort.periods += record_->seconds_unseen / record_->scan.period;
    }
    if (context_->has_memory) {
      cohort.interval = Evidence::interval(cohort.periods);
    }
    cohort.presence.predict_tentative(rates_);
    cohort.shared.reset();
    if (filter_->sensor().is_linear() && context_->filter(cohort.scan).sensor().is_linear() &&
        context_->store.scan(cohort.scan).extreme() == nullptr && !cohort.seeds.empty()) {
      cohort.shared = cohort.model.displacement(first_of(cohort, 0), context_->speeds);
    }
    filler_.add_rows(graph, std::ssize(cohort.seeds),
                     [&](Index k, Graph& part) { weigh_seed(cohort, k, pruning, part); });
  }
}

// One round of belief propagation among the tracks, which is enough to prune by.
void Initiator::estimate_free_shares(const Graph& graph) {
  free_.assign(graph.detections, 1);
  for (Index m = 0; m < graph.rows(); ++m) {
    double total = 1;
    for (const Edge& edge : graph.row(m)) {
      total += edge.weight;
    }
    for (const Edge& edge : graph.row(m)) {
      free_[edge.detection] += edge.weight / std::max(total - edge.weight, 1.0);
    }
  }
  for (double& share : free_) {
    share = 1 / share;
  }
}

void Initiator::weigh_candidate(Index k, Graph& graph) {
  const Kalman& kalman = filter_->kalman();
  Candidate& candidate = candidates_.list[k];
  const Gaussian predicted = state(candidates_, k);
  kalman.predict(record_->transition, context_->motion.mean_drive(), predicted, predicted);
  candidate.presence.predict_tentative(rates_);
  candidate.view = filter_->view(predicted);
  if (is_heeded_) {
    Expectation expected;
    kalman.expect(predicted, expected);
    gate(record_->scan, kalman, expected, context_->options.association.gate, graph.edges);
  }
  const double odds = candidate.presence.detection_odds(rates(candidate.view));
  const double repeat = channel_->persistence.probability(number_ - candidate.last.scan);
  const Subject own = subject(candidates_, k);
  if (own.memory != nullptr) {
    pairing_.advance(*own.memory);
  }
  pairing_.predict(own);
  pairing_.weigh(own, odds, repeat, graph.open_row());
  graph.drop_from_open_row(
      [&](const Edge& edge) { return !(edge.weight * free_[edge.detection] > candidate.floor); });
  keep_heaviest(graph);
}

// Most seeds never need their evidence, so it is not kept, but brought to the scan in hand anew.
void Initiator::recall_seed(const Cohort& cohort, Index k, const Subject& subject) const {
  if (!context_->has_evidence) {
    return;
  }
  Pairing(*context_, cohort.scan).begin(cohort.seeds[k].detection, subject);
  if (subject.memory != nullptr) {
    channel_->evidence.advance(cohort.interval, *subject.memory);
  }
  pairing_.predict(subject);
}

void Initiator::weigh_seed(Cohort& cohort, Index k, double pruning, Graph& graph) const {
  const Scan& scan = record_->scan;
  Seed& seed = cohort.seeds[k];
  const Sighting first = first_of(cohort, k);
  seed.view = is_heeded_ ? cohort.model.view(first) : 0;
  if (scan.size() == 0 || !is_heeded_) {
    return;
  }
  const double chance =
      seed.view * seed.existence * rates_.survival * cohort.presence.detectability(rates_);
  const double odds = chance / (1 - chance);
  const double least_weight = pruning * seed.floor;
  if (cohort.shared) {
    gate_seed(cohort, k, *cohort.shared, least_weight / odds, graph);
  } else {
    gate_seed(cohort, k, cohort.model.displacement(first, context_->speeds), least_weight / odds,
              graph);
  }
  if (graph.open_row().empty()) {
    return;
  }
  Evidence::Notes notes;
  recall_seed(cohort, k, {&notes});
  pairing_.weigh({&notes}, odds, cohort.repeat, graph.open_row());
  graph.drop_from_open_row(
      [&](const Edge& edge) { return !(edge.weight * free_[edge.detection] > least_weight); });
  keep_heaviest(graph);
}

// Appends the detections whose density may be `least` times the background's.
void Initiator::gate_seed(const Cohort& cohort, Index k, const Displacement& displacement,
                          double least, Graph& graph) const {
  const Scan& scan = record_->scan;
  MeasurementVector reach{};
  // Another sensor's densities are in other units.
  const double background = context_->store.scan(cohort.scan).sensor == scan.sensor
                                ? cohort.seeds[k].background
                                : channel_->background.mean_density();
  if (!displacement.reach(least * background, context_->options.association.gate, reach)) {
    return;
  }
  const Sensor& sensor = filter_->sensor();
  const MeasurementVector centre = cohort.model.centre(first_of(cohort, k));
  scan.search(centre, reach, 1, [&](std::span<const int> detections) {
    for (const int detection : detections) {
      double distance = 0;
      for (int axis = 0; axis < sensor.size(); ++axis) {
        distance += square(sensor.difference(axis, scan.position(detection)[axis], centre[axis])) /
                    reach[axis];
      }
      if (distance <= 1) {
        Edge& edge = graph.edges.emplace_back();
        edge.detection = detection;
        edge.peak = displacement.density(cohort.model.offset(centre, scan.position(detection)));
      }
    }
  });
}

std::span<const Initiator::Promoted> Initiator::update(const Graph& graph,
                                                       std::span<const double> unclaimed) {
  list_parents(graph);
  record_->links.resize(graph.detections);
  resize(merged_, std::ssize(continued_));
  for_each(std::ssize(continued_), [&](Index place) { merge_parents(continued_[place], place); });
  promoted_.clear();
  kept_.clear();
  for (Index place = 0; place < std::ssize(continued_); ++place) {
    const Candidate& candidate = merged_.list[place];
    if (candidate.presence.existence() > context_->options.initiator.promotion) {
      promoted_.push_back({continued_[place], candidate.presence, state(merged_, place),
                           subject(merged_, place).notes});
    } else {
      kept_.emplace_back(&merged_, place);
    }
  }
  keep_missed_candidates(graph);
  gather_kept();
  if (is_heeded_ && !filter_->sensor().locates()) {
    add_crossings();
  }
  std::swap(candidates_, next_);
  keep_missed_seeds(graph);
  add_seeds(unclaimed);
  return promoted_;
}

void Initiator::list_parents(const Graph& graph) {
  parents_.clear();
  first_parent_.assign(graph.detections, -1);
  const auto add_rows = [&](const Cohort* cohort, Index first_row, Index count) {
    for (Index k = 0; k < count; ++k) {
      for (const Edge& edge : graph.row(first_row + k)) {
        if (edge.probability > 0) {
          Index& first = first_parent_[edge.detection];
          parents_.push_back({&edge, cohort, k, first});
          first = std::ssize(parents_) - 1;
        }
      }
    }
  };
  add_rows(nullptr, first_row_, std::ssize(candidates_.list));
  for (const Cohort& cohort : cohorts_) {
    add_rows(&cohort, cohort.first_row, std::ssize(cohort.seeds));
  }
  continued_.clear();
  for (int detection = 0; detection < graph.detections; ++detection) {
    if (first_parent_[detection] >= 0) {
      continued_.push_back(detection);
    }
  }
}

void Initiator::continue_parent(const Parent& parent, int detection, Gaussian continued) {
  const Kalman& kalman = filter_->kalman();
  if (const Cohort* cohort = parent.cohort) {
    const SpeedPrior& speeds = context_->speeds;
    const Sighting first = first_of(*cohort, parent.place);
    const Measurement next = record_->scan.position(detection);
    const PerSpeed classes =
        cohort->shared
            ? cohort->model.speed_classes(*cohort->shared, first, next)
            : cohort->model.speed_classes(cohort->model.displacement(first, speeds), first, next);
    cohort->model.predict(cohort->model.unfolded(first, next), speeds.typical_variance(classes),
                          continued);
  } else {
    std::ranges::copy(state(candidates_, parent.place).values(), continued.values().begin());
  }
  Expectation expected;
  kalman.expect(continued, expected);
  const Edge taken{.detection = detection, .probability = 1};
  kalman.update(expected, record_->scan.sightings(), {&taken, 1}, continued);
}

void Initiator::merge_parents(int detection, Index place) {
  const Parent* best = &parents_[first_parent_[detection]];
  double existence = 0;
  for (Index k = first_parent_[detection]; k >= 0; k = parents_[k].next) {
    existence += parents_[k].edge->probability;
    best = parents_[k].edge->probability > best->edge->probability ? &parents_[k] : best;
  }
  MomentMatcher sum(state(merged_, place));
  LocalGaussian continued(context_->shape.size);
  for (Index k = first_parent_[detection]; k >= 0; k = parents_[k].next) {
    // Those that share only a range may be far apart, with nothing between them.
    if (&parents_[k] == best ||
        (filter_->sensor().locates() &&
         parents_[k].edge->probability >= kNegligibleParent * best->edge->probability)) {
      continue_parent(parents_[k], detection, continued.view());
      if (!sum.is_empty()) {
        filter_->sensor().align(state(merged_, place).mean(), continued.view().mean());
      }
      sum.add(parents_[k].edge->probability, continued.view());
    }
  }
  Candidate& candidate = merged_.list[place];
  if (const Cohort* cohort = best->cohort) {
    const Seed& seed = cohort->seeds[best->place];
    candidate = {cohort->presence,
                 seed.floor,
                 {cohort->scan, seed.detection},
                 context_->store.scan(cohort->scan).sensor};
  } else {
    candidate = candidates_.list[best->place];
  }
  record_->links[detection] = {
      static_cast<int>(std::min<Index>(number_ - candidate.last.scan, 1 << 30)),
      candidate.last.detection, best->cohort != nullptr};
  candidate.last = {number_, detection};
  candidate.presence.update(rates_, 1);
  candidate.presence.absence = std::max(1 - existence, 1e-9);
  candidate.floor = std::min(candidate.floor, existence / 2);
  if (context_->has_evidence) {
    follow_evidence(*best, place);
  }
}

// A candidate's evidence is its likeliest parent's.
void Initiator::follow_evidence(const Parent& parent, Index place) {
  const Cohort* cohort = parent.cohort;
  Evidence::Notes& notes = merged_.notes[place] =
      cohort != nullptr ? Evidence::Notes{} : candidates_.notes[parent.place];
  Evidence::Memory* memory = context_->has_memory ? &merged_.memories[place] : nullptr;
  if (memory != nullptr) {
    *memory = cohort != nullptr ? Evidence::Memory{} : candidates_.memories[parent.place];
  }
  if (cohort != nullptr) {
    recall_seed(*cohort, parent.place, {.notes = &notes, .memory = memory});
  }
  Edge taken = *parent.edge;
  taken.probability = 1;
  const Subject own = subject(merged_, place);
  if (own.memory != nullptr) {
    pairing_.remember(taken.detection, 1, *own.memory);
  }
  pairing_.update(own, {&taken, 1});
}

// For the next scan.
void Initiator::gather_kept() {
  resize(next_, std::ssize(kept_));
  for_each(std::ssize(kept_), [&](Index place) {
    const auto [group, k] = kept_[place];
    next_.list[place] = group->list[k];
    std::ranges::copy(state(*group, k).values(), state(next_, place).values().begin());
    if (context_->has_evidence) {
      next_.notes[place] = group->notes[k];
    }
    if (context_->has_memory) {
      next_.memories[place] = group->memories[k];
    }
  });
}

void Initiator::keep_missed_candidates(const Graph& graph) {
  lives_.resize(candidates_.list.size());
  for_each(std::ssize(candidates_.list), [&](Index k) {
    Candidate& candidate = candidates_.list[k];
    if (is_heeded_) {
      candidate.presence.update(rates(candidate.view), 0);
      candidate.presence.absence += candidate.presence.existence() *
                                    std::min(hit_probability(graph.row(first_row_ + k)), 1.0);
    }
    lives_[k] = candidate.presence.existence() > candidate.floor ? 1 : 0;
  });
  for (Index k = 0; k < std::ssize(lives_); ++k) {
    if (lives_[k] != 0) {
      kept_.emplace_back(&candidates_, k);
    }
  }
}

void Initiator::keep_missed_seeds(const Graph& graph) {
  for (Cohort& cohort : cohorts_) {
    const double in_view = cohort.presence.detectability(rates_);
    for_each(std::ssize(cohort.seeds), [&](Index k) {
      Seed& seed = cohort.seeds[k];
      const double detectability = seed.view * in_view;
      const double before = seed.existence * rates_.survival;
      seed.existence = (1 - hit_probability(graph.row(cohort.first_row + k))) * before *
                       (1 - detectability) / (1 - (before * detectability));
    });
    std::erase_if(cohort.seeds, [](const Seed& seed) { return !seed.lives(); });
    if (is_heeded_) {
      cohort.presence.update(rates_, 0);
    }
  }
  std::erase_if(cohorts_, [](const Cohort& cohort) { return cohort.seeds.empty(); });
}

void Initiator::add_crossings() {
  for (Crossing& crossing : cross_loci(*context_)) {
    const double floor = crossing.existence * context_->options.initiator.pruning;
    const Index place = std::ssize(next_.list);
    resize(next_, place + 1);
    next_.list[place] = {{.absence = 1 - crossing.existence},
                         floor,
                         {number_, crossing.detection},
                         record_->scan.sensor};
    if (context_->has_evidence) {
      next_.notes.back() = crossing.notes;
    }
    std::ranges::copy(crossing.state.view().values(), state(next_, place).values().begin());
  }
}

void Initiator::add_seeds(std::span<const double> unclaimed) {
  if (!filter_->sensor().locates()) {
    return;
  }
  const Scan& scan = record_->scan;
  const double pruning = context_->options.initiator.pruning;
  std::vector<Seed> seeds(scan.size());
  for_each(scan.size(), [&](Index place) {
    const auto k = static_cast<int>(place);
    if (unclaimed[k] > pruning) {
      Evidence::Notes notes;
      seeds[k] = {k, pairing_.birth_probability(k, pairing_.begin(k, {&notes})) * unclaimed[k],
                  pairing_.birth_probability(k) * pruning, record_->background[k]};
    }
  });
  std::erase_if(seeds, [](const Seed& seed) { return !seed.lives(); });
  if (!seeds.empty()) {
    cohorts_.emplace_back(number_, SeedModel(*filter_, scan.pace)).seeds = std::move(seeds);
  }
}

void Initiator::archive(Archive& archive) {
  const TrackStore& store = context_->store;
  const auto archive_detection = [&](Index scan, int& detection) {
    archive.number("detection", detection, 0,
                   scan < store.first_scan() ? kMaxDetections : store.scan(scan).size() - 1);
  };
  if (archive.section("candidate")) {
    archive.size("count", candidates_.list, "floor");
    resize(candidates_, std::ssize(candidates_.list));
    for (Candidate& candidate : candidates_.list) {
      candidate.presence.archive(archive);
      archive.number("floor", candidate.floor, 0, 1);
      archive.number("scan", candidate.last.scan, 0, store.end_scan() - 1);
      archive.number("sensor", candidate.sensor, 0, std::ssize(context_->channels) - 1);
      archive_detection(candidate.last.scan, candidate.last.detection);
    }
    for (double& value : candidates_.states) {
      archive.any("state", value);
    }
    Evidence::archive(archive, "candidate", context_->each_evidence(),
                      [&](const auto& visit) { std::ranges::for_each(candidates_.notes, visit); });
    Evidence::archive(
        archive, "candidate_memory", context_->each_evidence(),
        [&](const auto& visit) { std::ranges::for_each(candidates_.memories, visit); });
  }
  if (archive.section("seed")) {
    drop_forgotten_cohorts();
    std::vector<Index> scans;
    std::ranges::transform(cohorts_, std::back_inserter(scans), &Cohort::scan);
    archive.size("cohort_count", scans, "scan");
    for (size_t k = 0; k < scans.size(); ++k) {
      archive.number("scan", scans[k], store.first_scan(), store.end_scan() - 1);
      Cohort& cohort =
          archive.is_reading()
              ? cohorts_.emplace_back(scans[k], SeedModel(context_->filter(scans[k]), 1))
              : cohorts_[k];
      archive.number("periods", cohort.periods, 0);
      cohort.model.archive(archive);
      cohort.presence.archive(archive);
      archive.size("count", cohort.seeds, "existence");
      for (Seed& seed : cohort.seeds) {
        archive_detection(cohort.scan, seed.detection);
        archive.number("existence", seed.existence, 0, 1);
        archive.number("floor", seed.floor, 0, 1);
        archive.any("background", seed.background);
      }
    }
  }
}

}  // namespace fatrack::tracking
