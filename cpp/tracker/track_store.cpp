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
      track.set_span(track.first_, end);
    }
  });
  return added.record;
}

void TrackStore::set_known_tracks(Index count) {
  has_known_tracks_ = true;
  for (Index m = 0; m < count; ++m) {
    Track& track = add_track();
    track.set_span(0, 1);
    confirm(track);
  }
}

Track& TrackStore::add_track() {
  Track& track = tracks_.emplace_back();
  track.shape_ = shape_;
  track.first_ = end_scan();
  return track;
}

void TrackStore::make_room(size_t count) {
  if (tracks_.capacity() < tracks_.size() + count) {
    tracks_.reserve(2 * (tracks_.size() + count));
  }
}

const Step& TrackStore::last_step_of(int sensor, const Track& track, Index number) const {
  static const Step unseen;
  for (; track.spans(number); --number) {
    if (scan(number).sensor == sensor) {
      return track.step(number);
    }
  }
  return track.earlier_.empty() ? unseen : track.earlier_[sensor];
}

void TrackStore::reopen(Index number) {
  for (Hold& hold : slot(number).holds) {
    hold = hold == Hold::kTaken ? Hold::kFree : hold;
  }
}

void TrackStore::assign(Track& track, Index number, const Assignment& assignment) {
  track.step(number).assignment_ = assignment;
  if (assignment.detection >= 0) {
    slot(number).holds[assignment.detection] = Hold::kTaken;
  }
}

void TrackStore::release(const Track& track, Index begin, Index end) {
  for (Index number = std::max(begin, track.first_); number < std::min(end, track.end());
       ++number) {
    if (const int detection = track.step(number).detection(); detection >= 0) {
      slot(number).holds[detection] = Hold::kFree;
    }
  }
}

void TrackStore::release_open(const Track& track) {
  release(track, track.anchor() + (track.is_unreported() ? 0 : 1), track.end());
}

void TrackStore::rewrite(Track& track, Index first, std::span<const Take> takes, bool is_born) {
  if (is_born) {
    track.set_span(track.first_, track.first_);
    track.first_ = first;
    track.earlier_.clear();
  }
  track.set_span(track.first_, end_scan());
  track.has_ended_ = false;
  for (Index number = first + (is_born ? 0 : 1); number < end_scan(); ++number) {
    track.step(number).assignment_ = takes[number - first].assignment;
    track.step(number).cloud = takes[number - first].cloud;
  }
  settle(track, std::max(track.settled_, is_born ? first : 0));
}

void TrackStore::discard(Track& track) {
  track.set_span(track.first_, track.first_);
  track.has_ended_ = true;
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
  discard(young);
}

void TrackStore::settle(Track& track, Index number) {
  for (Index past = track.first_; past < track.end(); ++past) {
    if (const int detection = track.step(past).detection(); detection >= 0) {
      slot(past).holds[detection] = past <= number ? Hold::kPinned : Hold::kTaken;
    }
  }
  track.settled_ = number;
}

void TrackStore::end_track(Track& track, Index end) {
  end = std::clamp(end, track.first_, track.end());
  release(track, end, track.end());
  track.set_span(track.first_, end);
  track.has_ended_ = true;
}

void TrackStore::remove_ended() {
  std::erase_if(tracks_, [&](const Track& track) {
    return track.has_ended_ && (!track.is_confirmed() || track.length_ == 0);
  });
}

Index TrackStore::first_to_keep(Index keep) const {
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
  return keep;
}

void TrackStore::advance(Index end, Index keep, int threads) {
  first_open_scan_ = end;
  const Index oldest = first_to_keep(keep);
  std::vector<Index> first_ticks(looks_.size());
  for (; window_start_ < keep; ++window_start_) {
    first_ticks[scan(window_start_).sensor] = record(window_start_).tick + 1;
  }
  for_each_track(tracks(), threads, [&](Track& track, Index) {
    const Index first =
        std::clamp(std::max(oldest, std::min(keep, track.anchor())), track.first_, track.end());
    for (Index number = track.first_; looks_.size() > 1 && number < first; ++number) {
      track.earlier_.resize(looks_.size());
      track.earlier_[scan(number).sensor] = track.step(number);
    }
    track.set_span(first, track.end());
    track.forecasts.forget_before(first_ticks);
  });
  remove_ended();
  slots_.erase(slots_.begin(), slots_.begin() + (oldest - first_scan_));
  first_scan_ = oldest;
}

}  // namespace fatrack::tracking
