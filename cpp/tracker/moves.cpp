#include "tracker/moves.hpp"

#include <algorithm>
#include <map>

#include "tracker/extension.hpp"
#include "tracker/track_start.hpp"

namespace fatrack::tracking {
namespace {

// Kass and Raftery count less as not worth a mention, and the filter's own states, which average
// over all the detections in a gate, are the better ones.
constexpr double kLeastGain = 1;
// Later detections tell ever less about an earlier choice, so with each a trial may lag less.
// The factor is assumed. It saves work, and may cost a move but never makes one.
constexpr double kPatience = 0.8;

class MoveSearch {
 public:
  MoveSearch(const Context& context, Index own, double least_gain)
      : context_(&context), own_(own), best_{.gain = least_gain} {}

  void exchange(Index other, Index number) {
    if (is_open(own_, number) && is_open(other, number)) {
      consider("exchange", number, {own_, splice(path(own_), path(other), number)},
               {other, splice(path(other), path(own_), number)});
    }
  }

  // The two swap what they have at one scan.
  void give(Index other, Index number) {
    if (is_open(own_, number) && is_open(other, number) &&
        number >= std::max(path(own_).first, path(other).first)) {
      Change one{own_, path(own_)};
      Change two{other, path(other)};
      std::swap(one.path.take(number), two.path.take(number));
      consider("give", number, std::move(one), std::move(two));
    }
  }

  // The old track may have strayed before this one began, or have had its echo for a while after.
  void link(Index old) {
    const Index birth = path(own_).first;
    for (Index number = std::max(birth - (2 * kScansToTrust), path(old).first + 1);
         number <= std::min(birth + kScansToTrust, path(own_).end() - 1); ++number) {
      if (is_open(old, number) && (path(old).has_hit(number) || path(own_).has_hit(number))) {
        consider("link", number, {old, splice(path(old), path(own_), number)}, {own_, {}});
      }
    }
  }

  // It has stood still since its last detection, and moves on anew.
  void stop(Index number) {
    if (is_open(own_, number) && number > path(own_).first) {
      std::vector<Change> changes = unchanged();
      changes[0].path.take(number).assignment.follows_stop = true;
      consider("stop", number, std::move(changes));
    }
  }

  // From this scan on, its detections are a new target's.
  void cut(Index number) {
    if (is_open(own_, number) && number > path(own_).first) {
      consider("cut", number, {own_, splice(path(own_), {}, number)},
               {-1, splice({}, path(own_), number)});
    }
  }

  // The same, but each goes to a neighbour that has none, or else is clutter.
  void share_out(Index from, std::span<const Index> neighbours) {
    if (!is_open(own_, from) || from <= path(own_).first || !path(own_).has_hit(from)) {
      return;
    }
    std::vector<Change> changes = unchanged();
    for (Index number = from; number < path(own_).end(); ++number) {
      const auto heir = std::ranges::find_if(neighbours, [&](Index m) {
        return is_open(m, number) && number > path(m).first && !path(m).has_hit(number) &&
               path(m).at(number).assignment.rival >= 0;
      });
      if (path(own_).has_hit(number) && heir != neighbours.end()) {
        auto change = std::ranges::find(changes, *heir, &Change::track);
        change = change != changes.end() ? change : changes.insert(change, {*heir, path(*heir)});
        std::swap(changes[0].path.take(number), change->path.take(number));
      } else if (path(own_).has_hit(number)) {
        changes[0].path.take(number) = {};
      }
    }
    consider("cut", from, std::move(changes));
  }

  void extend() {
    // A given track whose open scans alone would earn it an id has not lost its target.
    if (path(own_).head != nullptr && account(own_).score() > worth_an_id()) {
      return;
    }
    Trajectory other = path(own_).head == nullptr
                           ? extend_back(*context_, track(own_), path(own_))
                           : extend_forward(*context_, track(own_), account(own_));
    if (other.is_empty() || !is_allowed(other)) {
      return;
    }
    // A search has led to it, so it is followed to the end, however it begins. Earlier detections
    // displace none of the filter's choices, so any gain will do.
    const double least = other.head != nullptr ? std::max(best_.gain, worth_an_id())
                         : other.first < path(own_).first && best_.changes.empty() ? 0
                                                                                   : best_.gain;
    if (const double gain = Account(*context_, other).score() - account(own_).score();
        gain > least) {
      best_ = {"extend", gain, {{own_, std::move(other)}}};
    }
  }

  [[nodiscard]] const Trajectory& path(Index m) const { return account(m).path(); }
  [[nodiscard]] Move best() { return std::move(best_); }

 private:
  [[nodiscard]] const Track& track(Index m) const { return context_->store.tracks()[m]; }
  [[nodiscard]] const Account& account(Index m) const {
    auto known = accounts_.find(m);
    if (known == accounts_.end()) {
      known =
          accounts_.emplace(m, Account::on_demand(*context_, trajectory_of(*context_, track(m))))
              .first;
    }
    return known->second;
  }
  [[nodiscard]] double worth_an_id() const { return -std::log(context_->most_absence()); }
  [[nodiscard]] bool is_open(Index m, Index number) const {
    return path(m).head == nullptr || number >= track(m).first_unreported();
  }

  [[nodiscard]] std::vector<Change> unchanged() const {
    std::vector<Change> changes;
    changes.push_back({own_, path(own_)});
    return changes;
  }

  // The one's detections before this scan, and the other's from there on.
  [[nodiscard]] Trajectory splice(const Trajectory& head, const Trajectory& tail,
                                  Index from) const {
    const TrackStore& store = context_->store;
    Trajectory joined{head.head, head.first};
    if (head.is_empty() || head.first >= from) {
      joined = {.first = from};
      while (joined.first < tail.end() &&
             !(tail.has_hit(joined.first) && context_->locates(joined.first))) {
        ++joined.first;
      }
    }
    joined.takes.reserve(store.end_scan() - joined.first);
    for (Index number = joined.first; number < store.end_scan(); ++number) {
      joined.takes.push_back((number < from ? head : tail).at(number));
    }
    return joined;
  }

  // A birth has a detection, and no move bridges more misses than the user allows.
  [[nodiscard]] bool is_allowed(const Trajectory& path) const {
    const int most = context_->options.life_cycle.max_misses;
    Index missed = path.head != nullptr ? path.head->step(path.first).scans_missed : 0;
    for (Index number = path.first + 1; most > 0 && number < path.end(); ++number) {
      if (path.has_hit(number) && missed >= most) {
        return false;
      }
      missed = path.has_hit(number) ? 0 : missed + 1;
    }
    return path.is_empty() || path.head != nullptr || path.has_hit(path.first);
  }

  // Up to scan `from` it has the same filter as before, unless its birth differs.
  [[nodiscard]] Follower follower_of(const Change& change, Index from) const {
    const Trajectory& own = change.path;
    if (change.track >= 0 && own.first == path(change.track).first &&
        from > own.first + (own.head == nullptr ? kScansToStart : 0)) {
      return account(change.track).after(from - 1);
    }
    return {*context_, own};
  }

  // A list in braces would copy both paths.
  void consider(const char* name, Index from, Change one, Change other) {
    std::vector<Change> changes(2);
    changes[0] = std::move(one);
    changes[1] = std::move(other);
    consider(name, from, std::move(changes));
  }

  // `from` is the first scan at which a detection differs.
  void consider(const char* name, Index from, std::vector<Change> changes) {
    followers_.clear();
    for (const Change& change : changes) {
      if (!is_allowed(change.path)) {
        return;
      }
      if (!change.path.is_empty()) {
        followers_.emplace_back(&change, follower_of(change, from));
      }
    }
    double gain = 0;
    double patience = kHopeless;
    const double waning = std::pow(kPatience, 1.0 / static_cast<double>(followers_.size()));
    for (Index number = from; number < context_->store.end_scan(); ++number) {
      gain = 0;
      for (auto& [change, follower] : followers_) {
        while (follower.number() < number) {
          follower.predict();
          follower.take(change->path.at(follower.number()));
        }
        patience *= change->path.has_hit(number) && number > from ? waning : 1;
        gain += follower.number() == number ? follower.score() : 0;
      }
      for (const Change& change : changes) {
        gain -= change.track >= 0 ? account(change.track).score(number) : 0;
      }
      if (!(gain > -patience)) {
        return;
      }
    }
    // A new id takes the same evidence here as anywhere, over the best move that needs none. No
    // move leaves a new track with less.
    for (const auto& [change, follower] : followers_) {
      if (change->path.head == nullptr &&
          (change->track < 0
               ? gain < best_.gain - kLeastGain + worth_an_id()
               : follower.score() < std::min(worth_an_id(), account(change->track).score()))) {
        return;
      }
    }
    if (gain > best_.gain) {
      best_ = {name, gain, std::move(changes)};
    }
  }

  const Context* context_;
  mutable std::map<Index, Account> accounts_;
  Index own_;
  Move best_;
  std::vector<std::pair<const Change*, Follower>> followers_;  // of the trial in hand
};

}  // namespace

Move best_move(const Context& context, Index track, const Doubts& doubts) {
  const MoveOptions& moves = context.options.moves;
  MoveSearch search(context, track, kLeastGain / (doubts.is_crowded ? 2 : 1));
  const Trajectory& path = search.path(track);
  std::vector<Index> neighbours;
  for (const auto& [number, other, is_left] : doubts.contests) {
    if (std::ranges::find(neighbours, other) == neighbours.end()) {
      neighbours.push_back(other);
      // Tracks that changed places long ago may show it only now.
      if (moves.exchange && !is_left) {
        search.exchange(other, std::max({context.store.first_open_scan(), path.first + 1,
                                         search.path(other).first + 1}));
      }
    }
    if (is_left) {
      continue;
    }
    if (moves.exchange) {
      search.exchange(other, number);
    }
    // Re-filtering chooses better between two detections where there are lines.
    if (moves.give && !context.store.tracks()[track].forecasts.has_any()) {
      search.give(other, number);
    }
  }
  for (const Index number : moves.stop ? doubts.newcomers : std::vector<Index>()) {
    search.stop(number);
  }
  if (moves.cut && !context.store.has_known_tracks()) {
    for (const Index number : doubts.newcomers) {
      search.cut(number);
      search.share_out(number, neighbours);
    }
    for (const auto& [number, other, is_left] : doubts.contests) {
      if (std::ranges::any_of(neighbours,
                              [&](Index m) { return !search.path(m).has_hit(number); })) {
        search.share_out(number, neighbours);
      }
    }
  }
  for (const Index old : doubts.forerunners) {
    if (path.head == nullptr) {
      search.link(old);
    }
  }
  if (doubts.may_extend && (path.head == nullptr || context.store.has_known_tracks())) {
    search.extend();
  }
  return search.best();
}

}  // namespace fatrack::tracking
