#include "tracker/account.hpp"

namespace fatrack::tracking {

Account::Account(const Context& context, Trajectory path) : Account(&context, std::move(path)) {
  follow(path_.end());
}

void Account::follow(Index end) const {
  if (after_.empty()) {
    after_.reserve(path_.takes.size());
    after_.emplace_back(*context_, path_);
  }
  for (Index number = path_.first + std::ssize(after_); number < end; ++number) {
    Follower& next = after_.emplace_back(after_.back());
    next.predict();
    next.take(path_.at(number));
  }
}

Trajectory trajectory_of(const Context& context, const Track& track) {
  Trajectory path{.head = &track, .first = track.anchor()};
  if (track.is_unreported()) {
    Index birth = track.first();
    while (birth < track.end() && (track.step(birth).detection() < 0 || !context.locates(birth))) {
      ++birth;
    }
    if (birth < track.end()) {
      path = {.first = birth};
    }
  }
  path.takes.resize(context.store.end_scan() - path.first);
  for (Index number = path.first; number < track.end(); ++number) {
    path.takes[number - path.first] = track.step(number).take();
  }
  return path;
}

void adopt(Context& context, Track& track, const Account& account) {
  TrackStore& store = context.store;
  const Trajectory& path = account.path();
  const bool is_born = path.head == nullptr;
  store.rewrite(track, path.first, path.takes, is_born);
  if (is_born) {
    track.memories.clear();
    track.reported_from = path.first;
  }
  for (Memories& own : track.memories) {
    own.running = own.settled;
  }
  Index last_seen = path.first;
  for (Index number = path.first + (is_born ? 0 : 1); number < path.end(); ++number) {
    const Follower& follower = account.after(number);
    Step& step = track.step(number);
    std::ranges::copy(follower.state().values(), track.state(number).values().begin());
    step.presence = follower.presence();
    step.agility = follower.agility();
    step.notes = follower.notes();
    step.scans_missed = step.looks_missed = 0;
    if (number == path.first) {
      continue;
    }
    const Step& before = track.step(number - 1);
    step.count_misses(before, store.last_look(track, number), step.detection() < 0,
                      context.filter(number).view(follower.state().mode(0)),
                      store.scan(number).is_silent);
    if (step.detection() < 0) {
      step.cloud = before.cloud ? unseen(*before.cloud) : nullptr;
      continue;
    }
    for (Index gap = last_seen + 1; follower.has_stopped() && gap < number; ++gap) {
      const Mixture still = track.state(gap);
      std::ranges::copy(track.state(last_seen).values(), still.values().begin());
      for (int mode = 0; mode < still.modes(); ++mode) {
        std::ranges::fill(still.mode(mode).mean().subspan(context.motion.axes()), 0);
      }
    }
    // The filter alone would not find the way across the gap again.
    if (follower.has_returned()) {
      store.settle(track, path.end() - 1);
    }
    last_seen = number;
  }
}

}  // namespace fatrack::tracking
