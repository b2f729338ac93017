#include "tracker/track_store.hpp"

#include <algorithm>
#include <utility>

namespace fatrack::tracking {
namespace {

Index ticks_in(double periods) {
  // As for a lone sensor, a gap is even within this share of a period.
  constexpr double kJitter = 0.4;
  constexpr Index kLeap = 1 << 14;  // beyond any window
  const double whole = std::round(periods);
  return whole >= 1 && whole < kLeap && std::abs(periods - whole) <= kJitter
             ? static_cast<Index>(whole)
             : kLeap;
}

}  // namespace

ScanRecord& TrackStore::add_scan(Scan scan, std::shared_ptr<const Imm> filter, int threads) {
  next_row_ += scan.rows_given();
  const Newest last = looks_[scan.sensor];
  Slot& added = slots_.emplace_back();
  added.record.filter = std::move(filter);
  added.record.last_look = last.scan;
  added.record.seconds_unseen = last.scan < 0 ? scan.period : scan.time - last.time;
  // A lone sensor's gaps have been filled with scans, and the caller watches for uneven ones.
  added.record.tick =
      last.tick + (looks_.size() == 1 ? 1 : ticks_in(added.record.seconds_unseen / scan.period));
  looks_[scan.sensor] = {end_scan() - 1, added.record.tick, scan.time};
  added.holds.resize(scan.size());
  added.record.scan = std::move(scan);
  const Index end = end_scan();
  for_each_track(tracks(), threads, [&](Track& track, Index) {
    if (!track.has_ended_) {
      resize(track, track.first_, end);
    }
  });
  return added.record;
}

// Steps in both the old span and the new keep their content.
void TrackStore::resize(Track& track, Index first, Index end) const {
  const Index length = shape_.length();
  if (const Index added = track.first_ - first; added > 0) {
    track.steps_.insert(track.steps_.begin(), added, {});
    track.states_.insert(track.states_.begin(), added * length, 0);
  } else if (const Index dropped = std::min(-added, std::ssize(track.steps_)); dropped > 0) {
    track.steps_.erase(track.steps_.begin(), track.steps_.begin() + dropped);
    track.states_.erase(track.states_.begin(), track.states_.begin() + (dropped * length));
  }
  track.first_ = first;
  track.steps_.resize(end - first);
  track.states_.resize((end - first) * length);
}

void TrackStore::set_known_tracks(Index count) {
  has_known_tracks_ = true;
  for (Index m = 0; m < count; ++m) {
    Track& track = add_track();
    resize(track, 0, 1);
    confirm(track);
  }
}

Track& TrackStore::add_track() {
  Track& track = tracks_.emplace_back();
  track.shape_ = shape_;
  track.first_ = end_scan();
  return track;
}

void TrackStore::reopen(Index number) {
  for (Hold& hold : slot(number).holds) {
    hold = hold == Hold::kTaken ? Hold::kFree : hold;
  }
}

void TrackStore::assign(Track& track, Index number, const Assignment& assignment) {
  propose(track, number, assignment);
  if (assignment.detection >= 0) {
    slot(number).holds[assignment.detection] = Hold::kTaken;
  }
}

void TrackStore::exchange(Track& one, Track& other) {
  one.steps_.swap(other.steps_);
  one.messages_.swap(other.messages_);
  std::swap(one.forecasts, other.forecasts);
  one.memories.swap(other.memories);
  std::swap(one.feature_evidence, other.feature_evidence);
  std::swap(one.guided_until, other.guided_until);
}

void TrackStore::release(const Track& track, Index begin, Index end) {
  for (Index number = std::max(begin, track.first_); number < std::min(end, track.end());
       ++number) {
    if (const int detection = track.step(number).detection(); detection >= 0) {
      // A proposal may name a detection that another track has pinned since.
      Hold& hold = slot(number).holds[detection];
      hold = hold == Hold::kTaken || number <= track.settled_ ? Hold::kFree : hold;
    }
  }
}

void TrackStore::replace_past(Track& track, std::span<const DetectionId> path, Index until) {
  release(track, track.first_, until);
  resize(track, path.front().scan, track.end());
  for (Index number = track.first_; number < until; ++number) {
    propose(track, number, {});
  }
  for (const DetectionId& taken : path) {
    assign(track, taken.scan, {.detection = taken.detection, .probability = 1, .trust = 1});
  }
}

void TrackStore::hand_over(Track& young, Track& heir, Index from) {
  release(heir, from, heir.end());
  release(young, young.first_, young.end());
  for (Index number = from; number < heir.end(); ++number) {
    assign(heir, number, young.spans(number) ? young.step(number).assignment() : Assignment{});
  }
  resize(young, young.first_, young.first_);
  young.has_ended_ = true;
}

void TrackStore::absorb(Track& young, Track& heir) {
  release(young, young.first_, young.end());
  for (Index number = std::max({young.first_, heir.first_ + 1, first_open_scan_});
       number < young.end(); ++number) {
    if (young.step(number).detection() >= 0) {
      Step& step = heir.step(number);
      const double absence = step.presence.absence;
      step = young.step(number);
      step.presence.absence = absence;
      slot(number).holds[step.detection()] = number <= heir.settled_ ? Hold::kPinned : Hold::kTaken;
    }
  }
  resize(young, young.first_, young.first_);
  young.has_ended_ = true;
}

void TrackStore::settle(Track& track, Index number) {
  for (Index past = track.first_;
       past < std::min(track.end(), std::max(number, track.settled_) + 1); ++past) {
    if (const int detection = track.step(past).detection(); detection >= 0) {
      slot(past).holds[detection] = past <= number ? Hold::kPinned : Hold::kTaken;
    }
  }
  track.settled_ = number;
}

void TrackStore::end_track(Track& track, Index end) {
  end = std::clamp(end, track.first_, track.end());
  release(track, end, track.end());
  resize(track, track.first_, end);
  track.has_ended_ = true;
}

void TrackStore::remove_ended() {
  std::erase_if(tracks_, [&](const Track& track) {
    return track.has_ended_ && track.end() <= std::max(track.first_, first_open_scan_);
  });
}

void TrackStore::advance(Index end, Index keep, int threads) {
  first_open_scan_ = end;
  remove_ended();
  // The last final scan stays: the next re-filtering starts from its states.
  keep = std::max(std::min(keep, end - 1), window_start_);
  std::vector<Index> first_ticks(looks_.size());
  for (; window_start_ < keep; ++window_start_) {
    first_ticks[scan(window_start_).sensor] = record(window_start_).tick + 1;
  }
  for_each_track(tracks(), threads, [&](Track& track, Index) {
    for (Index number = track.first_; looks_.size() > 1 && number < std::min(keep, track.end());
         ++number) {
      track.earlier_.resize(looks_.size());
      track.earlier_[scan(number).sensor] = track.step(number);
    }
    resize(track, std::max(track.first_, keep), track.end());
    track.forecasts.forget_before(first_ticks);
  });
  // A minute or so of a short-range radar, in which a weak target may go unconfirmed.
  // A large scene keeps fewer, to bound the memory.
  constexpr Index kScansToLookBack = 1024;
  constexpr Index kDetectionsToLookBack = 8192;
  for (Index held = 0;
       !has_known_tracks_ && keep > std::max(first_scan_, end_scan() - kScansToLookBack); --keep) {
    held += scan(keep - 1).size();
    if (held > kDetectionsToLookBack) {
      break;
    }
  }
  slots_.erase(slots_.begin(), slots_.begin() + (keep - first_scan_));
  first_scan_ = keep;
}

}  // namespace fatrack::tracking
