#include "tracker/hindsight.hpp"

#include <algorithm>
#include <numeric>

#include "tracker/life_cycle.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

// Roughly, the log density of a place for a target that was last seen so, as it went on or stopped.
double nearness(const Context& context, ConstGaussian last, double seconds, double pace,
                ConstGaussian place) {
  const int axes = context.motion.axes();
  const int size = last.size();
  double moved = 0;
  double stayed = 0;
  double still = square(context.deviation);
  double spread = context.motion.mean_drive() * pace * square(seconds) * seconds / 3;
  for (Index axis = 0; axis < axes; ++axis) {
    const double apart = place.mean()[axis] - last.mean()[axis];
    stayed += square(apart);
    moved += square(apart - (seconds * last.mean()[axes + axis]));
    still += (last.covariance()[axis * (size + 1)] + place.covariance()[axis * (size + 1)]) / axes;
    spread += square(seconds) * last.covariance()[(axes + axis) * (size + 1)] / axes;
  }
  // With room for a jump, and for a track that had strayed: three times as wide, as the tails are.
  constexpr double kRoom = 9;
  const auto density = [&](double distance, double variance) {
    return distance < kRoom * variance * context.options.association.gate
               ? -((distance / (kRoom * variance)) + (axes * std::log(variance))) / 2
               : -kInfinity;
  };
  return std::max(density(moved, still + spread), density(stayed, still));
}

// A given track that has lost its target gets no successor to link to. The paper's methods leave it
// lost.
bool is_astray(const Context& context, const Track& track) {
  if (!context.store.has_known_tracks() || context.has_clouds() ||
      context.options.association.rule != Association::kJoint) {
    return false;
  }
  // A sound track names a detection in most scans, and is fairly sure of it. The bound is assumed;
  // it only says where to search.
  constexpr double kMostDoubt = 0.4;
  double doubt = 0;
  for (Index number = track.first_unreported(); number < track.end(); ++number) {
    doubt += 1 - track.step(number).assignment().probability;
  }
  return doubt > kMostDoubt * static_cast<double>(track.end() - track.first_unreported());
}

}  // namespace

std::vector<Index> Hindsight::forerunners(Index young) {
  constexpr size_t kTracksTried = 4;
  const TrackStore& store = context_->store;
  const Track& track = tracks()[young];
  if (!loose_ends_) {
    loose_ends_.emplace();
    for (Index m = 0; context_->options.moves.link && m < std::ssize(tracks()); ++m) {
      if (const Track& old = tracks()[m];
          old.is_confirmed() && old.first() < old.end() &&
          (old.has_ended() || old.newest().assignment().is_doubtful() ||
           old.newest().presence.absence > context_->most_absence())) {
        loose_ends_->push_back({m, old.last_detection(old.end())});
      }
    }
  }
  const Scan& birth = store.scan(track.first());
  std::vector<std::pair<double, Index>> near;
  for (auto [m, scan] : *loose_ends_) {
    const Track& old = tracks()[m];
    if (m == young || old.first() >= std::min(track.first(), old.end()) ||
        old.first_unreported() > track.first() + kScansToTrust) {
      continue;
    }
    scan = scan < track.first() && old.spans(scan) ? scan : old.last_detection(track.first());
    const double seconds = birth.time - store.scan(scan).time;
    const double fit = nearness(*context_, old.state(scan).mode(0), seconds, birth.pace,
                                track.state(track.first()).mode(0));
    if (fit > -kInfinity) {
      near.emplace_back((2 * std::log(seconds + birth.pace)) - fit, m);
    }
  }
  std::ranges::sort(near);
  std::vector<Index> nearest;
  for (size_t k = 0; k < std::min(near.size(), kTracksTried); ++k) {
    nearest.push_back(near[k].second);
  }
  return nearest;
}

// The confirmed track that has it, or -1.
Index Hindsight::owner(Index number, int detection) {
  std::vector<int>& owners = owners_[number];
  if (owners.empty()) {
    owners.assign(context_->store.scan(number).size(), -1);
    for (int m = 0; m < std::ssize(tracks()); ++m) {
      prefetch_ahead(tracks(), tracks()[m], number);
      if (const Track& track = tracks()[m];
          track.is_confirmed() && track.spans(number) && track.step(number).detection() >= 0) {
        owners[track.step(number).detection()] = m;
      }
    }
  }
  const Index m = owners[detection];
  return m >= 0 && tracks()[m].spans(number) && tracks()[m].step(number).detection() == detection
             ? m
             : -1;
}

Doubts Hindsight::doubts_of(Index m, const Scope& scope, bool is_first_round) {
  const TrackStore& store = context_->store;
  const Track& track = tracks()[m];
  Doubts doubts;
  doubts.is_crowded = !scope.is_final;
  if (!store.is_current(track) || track.first() == track.end()) {
    return doubts;
  }
  for (Index number = std::max(track.first(), scope.begin);
       number < std::min(track.end(), scope.end); ++number) {
    const Assignment& taken = track.step(number).assignment();
    if (taken.may_be_newcomer) {
      doubts.newcomers.push_back(number);
    }
    if (taken.rival >= 0 && store.holds(number)[taken.rival] != TrackStore::Hold::kFree) {
      if (const Index other = owner(number, taken.rival); other >= 0 && other != m) {
        const bool is_mutual = tracks()[other].step(number).assignment().rival == taken.detection;
        doubts.contests.push_back(
            {number, other, is_mutual && other < m && scope.is_final && is_first_round});
      }
    }
  }
  const bool is_due = track.is_unreported() && track.first() < scope.end;
  if (is_due && scope.is_final) {
    doubts.forerunners = forerunners(m);
  }
  // A second search would find the same again.
  doubts.may_extend =
      scope.is_final && is_first_round && context_->options.moves.extend &&
      ((is_due && track.first() > store.first_scan()) || is_astray(*context_, track));
  return doubts;
}

// The best move for each track, if it gains; the greatest gain first.
std::vector<Move> Hindsight::search(const Agenda& agenda) const {
  // Among many tracks, the threads are already running.
  const Index worth_a_thread = std::ssize(tracks()) >= 2 * kTracksWorthAThread ? 1 : 16;
  std::vector<Move> moves(agenda.size());
  parallel_for(std::ssize(agenda), worth_a_thread, context_->options.threads,
               [&](Index begin, Index end, int) {
                 for (Index k = begin; k < end; ++k) {
                   poll_interrupt();
                   moves[k] = best_move(*context_, agenda[k].first, agenda[k].second);
                 }
               });
  std::erase_if(moves, [](const Move& move) { return move.changes.empty(); });
  std::ranges::stable_sort(moves, {}, [](const Move& move) { return -move.gain; });
  return moves;
}

// Another move of the same round may have taken a free detection. Only a lone track takes those.
bool Hindsight::is_still_free(const Move& move) const {
  const auto& [m, path] = move.changes[0];
  for (Index number = path.first; move.changes.size() == 1 && number < path.end(); ++number) {
    const int detection = path.at(number).assignment.detection;
    if (detection >= 0 && context_->store.holds(number)[detection] != TrackStore::Hold::kFree &&
        !(tracks()[m].spans(number) && tracks()[m].step(number).detection() == detection)) {
      return false;
    }
  }
  return true;
}

// Worked out afresh from the store, as a check on the moves' own sums.
double Hindsight::total_score(Index young) const {
  double total = 0;
  for (Index m = 0; m < std::ssize(tracks()); ++m) {
    if (const Track& track = tracks()[m];
        (track.is_confirmed() || m == young) && track.first() < track.end()) {
      total += Account(*context_, trajectory_of(*context_, track)).score();
    }
  }
  return total;
}

void Hindsight::apply(Move& move) {
  TrackStore& store = context_->store;
  context_->moves_taken += 1;
  const double before = context_->options.logs_moves ? total_score(move.changes.back().track) : 0;
  std::vector<std::pair<Index, Account>> results;
  for (const auto& [m, path] : move.changes) {
    if (!path.is_empty()) {
      results.emplace_back(m, Account(*context_, path));
    }
  }
  for (const auto& [m, path] : move.changes) {
    if (m >= 0) {
      store.release_open(tracks()[m]);
      if (path.is_empty()) {
        store.discard(tracks()[m]);
      }
    }
  }
  for (auto& [m, account] : results) {
    if (m < 0) {
      m = born_.emplace_back(std::ssize(tracks()));
      store.confirm(store.add_track());
    } else if (tracks()[m].has_ended()) {
      revived_.push_back(m);
    }
    Track& track = tracks()[m];
    const Index last_seen = track.last_detection(track.end());
    adopt(*context_, track, account);
    track.guided_until = track.end();
    for (Index number = account.path().first + 1; number < track.end(); ++number) {
      if (number > last_seen && move.name == std::string_view("link") &&
          account.after(number).has_returned()) {
        gaps_.push_back(store.scan(number).time - store.scan(track.last_detection(number)).time);
      }
      if (const auto known = owners_.find(number);
          known != owners_.end() && track.step(number).detection() >= 0) {
        known->second[track.step(number).detection()] = static_cast<int>(m);
      }
    }
  }
  if (context_->options.logs_moves) {
    context_->moves_made.push_back({move.name, move.gain, total_score(-1) - before});
  }
}

// Only after the last move, since the score must stay the same while it is raised.
void Hindsight::learn() {
  for (const Index m : std::exchange(born_, {})) {
    if (tracks()[m].first() < tracks()[m].end()) {
      learn_birth(*context_, tracks()[m]);
    }
  }
  for (const Index m : std::exchange(revived_, {})) {
    if (Track& track = tracks()[m]; !track.has_ended() && is_lost(*context_, track)) {
      context_->store.end_track(track, end_of_likely_detections(*context_, track));
    }
  }
  for (const double seconds : std::exchange(gaps_, {})) {
    context_->returns.count_return(seconds);
  }
}

bool Hindsight::link(Index young) {
  const Doubts doubts{.forerunners = forerunners(young)};
  std::vector<Move> moves;
  if (!doubts.forerunners.empty()) {
    moves = search({{young, doubts}});
  }
  if (!moves.empty()) {
    apply(moves[0]);
    learn();
  }
  return !moves.empty();
}

void Hindsight::improve_all(Index end) {
  std::vector<Index> all(tracks().size());
  std::iota(all.begin(), all.end(), 0);
  improve(std::move(all), {context_->store.first_open_scan(), end, true});
}

// Where one of several neighbours has gone, the filter lets each have a share of the others'
// detections, and so keeps them all.
void Hindsight::improve_crowded() {
  std::vector<Index> crowded;
  for (Index m = 0; m < std::ssize(tracks()); ++m) {
    const Track& track = tracks()[m];
    if (track.is_confirmed() && !track.has_ended() && track.newest().assignment().rival >= 0 &&
        std::min(track.newest().presence.absence, track.newest().presence.existence()) >
            context_->most_absence() &&
        context_->store.holds(track.end() - 1)[track.newest().assignment().rival] !=
            TrackStore::Hold::kFree) {
      crowded.push_back(m);
    }
  }
  if (!crowded.empty()) {
    const Index end = context_->store.end_scan();
    const Index begin = std::max(end - kScansToTrust, context_->store.first_open_scan());
    improve(std::move(crowded), {begin, end, false});
  }
}

void Hindsight::improve(std::vector<Index> pending, const Scope& scope) {
  // Each move gains, so the rounds end. This bounds them in a hopeless tangle.
  constexpr int kMostRounds = 16;
  for (int round = 0; round < kMostRounds && !pending.empty(); ++round) {
    Agenda agenda;
    loose_ends_.reset();
    for (const Index m : std::exchange(pending, {})) {
      if (Doubts doubts = doubts_of(m, scope, round == 0); !doubts.is_empty()) {
        agenda.emplace_back(m, std::move(doubts));
      }
    }
    // The trajectories point at tracks, which must not move as others are added.
    context_->store.make_room(agenda.size());
    std::vector<char> has_changed(tracks().size());
    for (Move& move : search(agenda)) {
      bool is_stale = !is_still_free(move);
      for (const Change& change : move.changes) {
        if (change.track >= 0) {
          is_stale = is_stale || has_changed[change.track] != 0;
          pending.push_back(change.track);
        }
      }
      if (!is_stale) {
        for (const Change& change : move.changes) {
          has_changed[change.track >= 0 ? change.track : move.changes[0].track] = 1;
        }
        apply(move);
      }
    }
    std::ranges::sort(pending);
    pending.erase(std::ranges::unique(pending).begin(), pending.end());
  }
  learn();
  context_->store.remove_ended();
}

}  // namespace fatrack::tracking
