#include "tracker/recapture.hpp"

#include <optional>

#include "association/gating.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

constexpr Index kTracksTried = 4;
// In nats. Giving a newcomer an old id is worse than giving an old target a new one.
constexpr double kClearlyLikelier = 2;
// How far from its target a strayed track is looked for, in gates.
constexpr double kFarthestStray = 5;
// Another part of the target may take over the echo, this many standard deviations of the noise
// away.
constexpr double kJumpSize = 5;
// A track that is surer of its target than this has not lost it.
constexpr double kLeastDoubt = 0.02;
// It may have strayed this many scans before the new track's first detection.
constexpr std::array<Index, 4> kLeads{1, 4, 8, 16};

// The log likelihood ratio of the young track's detections after scan `last`, for a target that
// stood so at that scan.
double evidence_for(const Context& context, const Track& young, Index last, ConstMixture start,
                    const Step& then) {
  const MixtureShape shape = context.shape;
  Presence presence = then.presence;
  Evidence::Notes notes = then.notes;
  std::vector<double> before(start.values().begin(), start.values().end());
  std::vector<double> after(before.size());
  double evidence = 0;
  presence.absence = 0;
  for (Index number = last + 1; number < young.end(); ++number) {
    evidence += std::log(take_for_certain(context, number, young, {before.data(), shape},
                                          {after.data(), shape}, presence, {&notes}));
    before.swap(after);
  }
  return evidence;
}

// The same for what a track has itself taken, whether its target lived on or not. Absence changes
// by just that ratio.
double own_evidence(const Context& context, const Track& track, Index last) {
  constexpr double kLeastAbsence = 1e-300;
  double evidence = 0;
  for (Index number = last + 1; number < track.end(); ++number) {
    Presence predicted = track.step(number - 1).presence;
    predicted.predict(context.rates(number));
    evidence += std::log(std::max(predicted.absence, kLeastAbsence) /
                         std::max(track.step(number).presence.absence, kLeastAbsence));
  }
  return evidence;
}

// No body is larger. Without this bound, any newcomer to an empty scene would pass for a jump.
bool is_on_one_body(const Context& context, ConstMixture one, ConstMixture other) {
  double distance = 0;
  for (int axis = 0; axis < context.motion.axes(); ++axis) {
    distance += square(one.mode(0).mean()[axis] - other.mode(0).mean()[axis]);
  }
  return context.motion.axes() > 0 && distance < square(2 * kJumpSize * context.deviation);
}

void allow_for_a_jump(const Context& context, Mixture state) {
  for (int mode = 0; mode < state.modes(); ++mode) {
    for (Index axis = 0; axis < context.motion.axes(); ++axis) {
      state.mode(mode).covariance()[axis * (state.size() + 1)] +=
          square(kJumpSize * context.deviation);
    }
  }
}

}  // namespace

void Recapture::index_tracks() {
  const Index width = newest_filter().sensor().size();
  std::vector<double> positions;
  Expectation expected;
  for (Track& track : context_->store.tracks()) {
    if (track.is_confirmed() && !track.has_ended()) {
      confirmed_.push_back(&track);
      newest_filter().kalman().expect(track.state(track.end() - 1).mode(0), expected);
      for (Index axis = 0; axis < width; ++axis) {
        positions.push_back(std::isfinite(expected.mean[axis]) ? expected.mean[axis] : 0);
      }
    }
  }
  is_indexed_ = true;
  expected_.fill(newest_filter().sensor(), {positions, width}, 1);
}

bool Recapture::offer(Track& young) {
  TrackStore& store = context_->store;
  const Index first = young.first();
  if (young.step(first).detection() < 0) {
    return false;
  }
  if (!is_indexed_) {
    index_tracks();
  }
  Expectation place;
  std::vector<Edge> near;
  newest_filter().kalman().expect(young.state(young.end() - 1).mode(0), place);
  gate(expected_, newest_filter().kalman(), place,
       square(kFarthestStray) * context_->options.association.gate, near);
  keep_nearest(near, 0, kTracksTried);

  const Presence& seed = young.step(first).presence;
  std::optional<double> as_born;
  const auto gain_of = [&](Index last, ConstMixture state, const Step& then) {
    if (!as_born) {
      as_born = std::log(seed.existence() / seed.absence) +
                evidence_for(*context_, young, first, young.state(first), young.step(first));
    }
    return std::log(then.presence.existence()) + evidence_for(*context_, young, last, state, then) -
           *as_born;
  };
  double best_gain = kClearlyLikelier;
  Track* best = nullptr;
  Index best_last = 0;
  bool has_jumped = false;
  for (const Edge& edge : near) {
    Track& old = *confirmed_[expected_.row(edge.detection)];
    for (const Index lead : kLeads) {
      const Index last = std::max(first - lead, store.first_open_scan() - 1);
      if (old.has_ended() || !old.spans(last) || last < old.reported_from || last >= first) {
        break;
      }
      const auto consider = [&](double gain, bool is_jump) {
        if (gain > best_gain) {
          best_gain = gain;
          best = &old;
          best_last = last;
          has_jumped = is_jump;
        }
      };
      const Step& then = old.step(last);
      // A jump is as likely as a death, so only the doubt in the old track counts against it. What
      // that has taken since was the echo that faded. The state before must not be final yet, since
      // its covariance is to show the jump.
      if (const double doubt = old.newest().presence.absence;
          lead == 1 && last >= store.first_open_scan() && doubt > kLeastDoubt &&
          is_on_one_body(*context_, old.state(first), young.state(first))) {
        std::vector<double> values(old.state(last).values().begin(),
                                   old.state(last).values().end());
        const Mixture jumped(values.data(), context_->shape);
        allow_for_a_jump(*context_, jumped);
        consider(std::log(doubt) + gain_of(last, jumped, then), true);
      }
      // A track that has done well since is on a target of its own.
      constexpr double kSound = 12;
      const double own = own_evidence(*context_, old, last);
      if (own > kSound) {
        break;
      }
      consider(gain_of(last, old.state(last), then) - own, false);
    }
  }
  if (best == nullptr) {
    return false;
  }
  if (has_jumped) {
    allow_for_a_jump(*context_, best->state(best_last));
  }
  store.hand_over(young, *best, best_last + 1);
  replay(*context_, *best, best_last + 1, best->end());
  store.settle(*best, best->end() - 1);
  return true;
}

}  // namespace fatrack::tracking
