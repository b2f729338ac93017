#include "tracker/registration.hpp"

#include <algorithm>
#include <numeric>

#include "tracker/account.hpp"

namespace fatrack::tracking {

namespace {

constexpr size_t kTwinsTried = 4;

std::vector<Unknown> list_unknowns(const Context& context) {
  std::vector<Unknown> unknowns;
  for (int sensor = 0; context.options.learns_offsets && context.channels.size() > 1 &&
                       sensor < std::ssize(context.channels);
       ++sensor) {
    for (const Offset& offset : context.channels[sensor].filter->sensor().offsets()) {
      unknowns.push_back({sensor, offset});
    }
  }
  return unknowns;
}

// One setting in ten is taken to be wrong. Where only a difference shows, the first sensor is the
// one to trust, so its own are wrong one time in a hundred.
std::vector<double> prior_log_odds(std::span<const Unknown> unknowns) {
  std::vector<double> log_odds;
  for (const Unknown& own : unknowns) {
    log_odds.push_back(-std::log(own.sensor == 0 ? 99 : 9));
  }
  return log_odds;
}

std::vector<Fix> fixes_of(const Track& track, Index from) {
  std::vector<Fix> fixes;
  for (Index number = std::max(from, track.first()); number < track.end(); ++number) {
    if (track.step(number).detection() >= 0) {
      fixes.push_back({number, &track});
    }
  }
  return fixes;
}

std::vector<Fix> merged(const std::vector<Fix>& one, const std::vector<Fix>& other) {
  std::vector<Fix> both;
  std::ranges::merge(one, other, std::back_inserter(both), {}, &Fix::scan, &Fix::scan);
  return both;
}

// A path that only ranges hold may be a mirror image or a ghost, which offsets would be bent to
// fit. Nor is its position anywhere near linear in them.
bool is_located(const Context& context, std::span<const Fix> fixes) {
  return std::ranges::any_of(fixes, [&](const Fix& fix) { return context.locates(fix.scan); });
}

bool is_finite(const OffsetLikelihood& likelihood) {
  return std::isfinite(std::reduce(likelihood.matrix.begin(), likelihood.matrix.end()) +
                       std::reduce(likelihood.vector.begin(), likelihood.vector.end()));
}

bool are_seen_at_once(const Track& young, const Track& old) {
  for (Index number = young.end() - 1; number >= std::max(young.first(), old.first()); --number) {
    if (young.step(number).detection() >= 0 && old.step(number).detection() >= 0) {
      return true;
    }
  }
  return false;
}

}  // namespace

Registration::Registration(Context& context)
    : context_(&context), unknowns_(list_unknowns(context)), known_(prior_log_odds(unknowns_)) {}

std::vector<double> Registration::applied() const {
  std::vector<double> values;
  std::ranges::transform(unknowns_, std::back_inserter(values), &Unknown::applied);
  return values;
}

// Each stretch of a track is filtered afresh, so the stretches' evidence adds up.
void Registration::learn(Index keep) {
  if (unknowns_.empty() || keep <= learnt_until_) {
    return;
  }
  for (const Track& track : context_->store.tracks()) {
    if (track.is_confirmed()) {
      poll_interrupt();
      learn_from(fixes_of(track, learnt_until_));
    }
  }
  learnt_until_ = context_->store.end_scan();
  apply();
}

void Registration::learn_from(std::span<const Fix> fixes) {
  if (fixes.size() > 1 && is_located(*context_, fixes)) {
    OffsetLikelihood shared = filter_offsets(*context_, unknowns_, fixes).shared;
    shared.constant = 0;
    if (is_finite(shared)) {
      known_.add(shared);
    }
  }
}

// Only a change of over a standard error is worth moving the tracks for.
void Registration::apply() {
  const std::vector<double> before = applied();
  const std::vector<double> values = known_.fit(before).values;
  const bool is_same_choice = std::ranges::equal(
      before, values, [](double one, double other) { return (one == 0) == (other == 0); });
  const double distance = known_.distance(before, values);
  if (!std::isfinite(distance) || (is_same_choice && distance < 1)) {
    return;
  }
  for_each_track(context_->store.tracks(), context_->options.threads,
                 [&](Track& track, Index) { move(track, values); });
  for (size_t k = 0; k < values.size(); ++k) {
    unknowns_[k].applied = values[k];
  }
  tell_sensors();
}

// To where it would be, had these values been allowed for all along.
void Registration::move(Track& track, std::span<const double> values) const {
  const std::vector<Fix> fixes = fixes_of(track, track.first());
  if (!is_located(*context_, fixes)) {
    return;
  }
  const int size = context_->shape.size;
  const OffsetEvidence found = filter_offsets(*context_, unknowns_, fixes);
  StateVector shift{};
  for (size_t k = 0; k < found.all.which.size(); ++k) {
    const int place = found.all.which[k];
    for (int i = 0; i < size; ++i) {
      shift[i] -= found.sensitivity[k][i] * (values[place] - unknowns_[place].applied);
    }
  }
  const Scan& last = context_->store.scan(fixes.back().scan);
  Transition step;
  for (Index number = track.first(); number < track.end(); ++number) {
    context_->motion.transition(context_->store.scan(number).time - last.time, last.pace, step);
    for (int mode = 0; mode < context_->shape.modes; ++mode) {
      for (int k = 0; k < size * size; ++k) {
        track.state(number).mode(mode).mean()[k % size] += step.matrix[k] * shift[k / size];
      }
    }
  }
}

void Registration::tell_sensors() {
  for (const Unknown& own : unknowns_) {
    context_->channels[own.sensor].offsets[own.offset.axis] = own.applied * own.offset.deviation;
  }
}

// The nearest of those that never had a detection when this one did.
std::vector<Track*> Registration::possible_twins(const Track& young) const {
  const Index newest = young.end() - 1;
  std::vector<std::pair<double, Track*>> near;
  for (Track& old : context_->store.tracks()) {
    const bool is_older = old.is_confirmed() && (!young.is_confirmed() || old.id() < young.id());
    if (is_older && !old.has_ended() && !are_seen_at_once(young, old)) {
      double distance = 0;
      for (int axis = 0; axis < context_->motion.axes(); ++axis) {
        distance += square(old.state(newest).mode(0).mean()[axis] -
                           young.state(newest).mode(0).mean()[axis]);
      }
      near.emplace_back(std::isnan(distance) ? kInfinity : distance, &old);
    }
  }
  std::ranges::sort(near);
  std::vector<Track*> twins;
  for (size_t k = 0; k < std::min(near.size(), kTwinsTried); ++k) {
    twins.push_back(near[k].second);
  }
  return twins;
}

// One target, against two of which the second was born at its first detection.
double Registration::twin_log_odds(const Track& young, const Track& old) const {
  const std::vector<Fix> olds = fixes_of(old, old.first());
  const std::vector<Fix> youngs = fixes_of(young, olds.empty() ? young.end() : olds[0].scan);
  if (youngs.size() < 2 || !context_->locates(youngs[0].scan)) {
    return -kInfinity;
  }
  const std::vector<Fix> both = merged(olds, youngs);
  const auto log_evidence = [&](std::initializer_list<const std::vector<Fix>*> targets) {
    Offsets told = known_;
    for (const std::vector<Fix>* fixes : targets) {
      told.add(filter_offsets(*context_, unknowns_, *fixes).all);
    }
    return told.fit(applied()).log_evidence;
  };
  const Pairing first(*context_, youngs[0].scan);
  const int detection = young.step(youngs[0].scan).detection();
  return log_evidence({&both}) - log_evidence({&olds, &youngs}) -
         std::log(first.birth_density(detection));
}

Track* Registration::find_twin(const Track& young) const {
  Track* twin = nullptr;
  double best = 0;
  for (Track* old : possible_twins(young)) {
    if (const double log_odds = twin_log_odds(young, *old); log_odds > best) {
      best = log_odds;
      twin = old;
    }
  }
  return twin;
}

bool Registration::offer(Track& young) {
  if (unknowns_.empty() || find_twin(young) == nullptr) {
    return false;
  }
  // Some offset fits almost any two tracks, so what the others have shown of late must count too.
  learn(context_->store.end_scan());
  Track* twin = find_twin(young);
  if (twin == nullptr) {
    return false;
  }
  // The tracks are moved before they are joined, since each is off by its own sensors' offsets.
  learn_from(merged(fixes_of(*twin, young.first()), fixes_of(young, young.first())));
  apply();
  context_->store.absorb(young, *twin);
  if (!context_->has_clouds()) {
    context_->store.release_open(*twin);
    adopt(*context_, *twin, Account(*context_, trajectory_of(*context_, *twin)));
  }
  return true;
}

void Registration::join_twins() {
  if (std::ranges::all_of(unknowns_, [](const Unknown& own) { return own.applied == 0; })) {
    return;
  }
  for (Track& track : context_->store.tracks()) {
    poll_interrupt();
    if (track.is_confirmed() && !track.has_ended()) {
      offer(track);
    }
  }
  context_->store.remove_ended();
}

std::vector<LearntOffset> Registration::offsets() const {
  // It counts as observed once the data have halved its deviation.
  constexpr double kObserved = 0.5;
  const std::vector<double> deviations = known_.deviations();
  std::vector<LearntOffset> found;
  for (size_t k = 0; k < unknowns_.size(); ++k) {
    const auto& [sensor, offset, value] = unknowns_[k];
    found.push_back({sensor, offset.name, value * offset.deviation,
                     deviations[k] * offset.deviation, deviations[k] < kObserved});
  }
  return found;
}

void Registration::archive(Archive& archive) {
  if (unknowns_.empty() || !archive.section("offset")) {
    return;
  }
  archive.number("learnt_until", learnt_until_, 0);
  for (Unknown& own : unknowns_) {
    archive.number("applied", own.applied);
  }
  known_.archive(archive);
  tell_sensors();
}

}  // namespace fatrack::tracking
