#pragma once

#include <deque>
#include <functional>
#include <span>
#include <vector>

#include "association/scan.hpp"
#include "common/parallel.hpp"
#include "estimation/imm.hpp"
#include "tracker/track.hpp"

namespace fatrack::tracking {

struct DetectionId {
  Index scan = -1;
  int detection = -1;
};

// The detection before this one, in the likeliest account of a target that has no track yet.
struct Link {
  int scans_back = 0;  // 0: there is none
  int detection = -1;
  bool is_first = true;  // whether that detection was the target's first
};

// A scan, and what was concluded about each of its detections when it came in.
struct ScanRecord {
  Scan scan;
  std::shared_ptr<const Imm> filter;  // for its sensor, in its pose
  Index last_look = -1;               // that sensor's scan before
  double seconds_unseen = 0;          // since then
  // Its place among that sensor's evenly spaced scans. After an uneven gap it leaps ahead.
  Index tick = 0;
  std::vector<double> background;  // see Background
  // Targets that were there before the sensor looked, and are first detected now, for each birth.
  double residents = 0;
  std::vector<Link> links;
  Evidence::Marks marks;
  Evidence::Interval interval;  // from the last look
  Transition transition;        // from the scan before

  [[nodiscard]] const Forecast* forecast_of(const Track& track) const {
    return track.forecasts.find(scan.sensor, tick);
  }
};

// The window's scans and tracks. It alone writes assignments, and so knows which detections are
// taken.
class TrackStore {
 public:
  TrackStore(MixtureShape shape, Index sensors) : shape_(shape), looks_(sensors) {}

  [[nodiscard]] Index first_scan() const { return first_scan_; }
  // Scans before this one are kept only for tracks to be linked or extended across.
  [[nodiscard]] Index window_start() const { return window_start_; }
  // Scans before this one are final.
  [[nodiscard]] Index first_open_scan() const { return first_open_scan_; }
  [[nodiscard]] Index end_scan() const { return first_scan_ + std::ssize(slots_); }
  [[nodiscard]] ScanRecord& record(Index number) { return slot(number).record; }
  [[nodiscard]] const ScanRecord& record(Index number) const { return slot(number).record; }
  [[nodiscard]] const Scan& scan(Index number) const { return record(number).scan; }
  [[nodiscard]] double seconds_before(Index number) const {
    return number > first_scan_ ? scan(number).time - scan(number - 1).time : scan(number).period;
  }
  [[nodiscard]] std::int64_t rows_taken_in() const { return next_row_; }
  // Every live track gets a step for it.
  ScanRecord& add_scan(Scan scan, std::shared_ptr<const Imm> filter, int threads);

  [[nodiscard]] std::span<Track> tracks() { return tracks_; }
  [[nodiscard]] std::span<const Track> tracks() const { return tracks_; }
  [[nodiscard]] std::int64_t ids_given() const { return next_id_; }
  // Given at the start: none is born, and none ends.
  [[nodiscard]] bool has_known_tracks() const { return has_known_tracks_; }
  // Whether it has an id, and scans that are not final.
  [[nodiscard]] bool is_current(const Track& track) const {
    return track.is_confirmed() && (!track.has_ended() || track.end() > first_open_scan_);
  }
  // The first scan that re-filtering may change for this track.
  [[nodiscard]] Index first_open(const Track& track) const {
    return std::max({first_open_scan_, track.first() + 1, track.settled() + 1});
  }
  // What a track has learnt of one sensor carries on from its step at that sensor's scan before.
  [[nodiscard]] const Step& last_look(const Track& track, Index number) const {
    return looks_.size() == 1 ? track.step(number - 1)
                              : last_step_of(scan(number).sensor, track, record(number).last_look);
  }
  // Up to this scan.
  [[nodiscard]] const Step& last_step_of(int sensor, const Track& track, Index number) const;
  // The same for its presence, but existence is common to all sensors.
  [[nodiscard]] Presence presence_before(const Track& track, Index number) const {
    Presence presence = last_look(track, number).presence;
    presence.absence = track.step(number - 1).presence.absence;
    return presence;
  }
  [[nodiscard]] Complex sample(const Track& track, Index number) const {
    if (const SharedCloud& cloud = track.step(number).cloud) {
      return cloud->sample;
    }
    const int detection = track.step(number).detection();
    return detection >= 0 ? scan(number).feature(detection) : kMissing;
  }
  [[nodiscard]] Sighting sighting(const Track& track, Index number) const {
    return track.step(number).take().sighting(scan(number));
  }

  enum class Hold : std::uint8_t { kFree, kTaken, kPinned };
  [[nodiscard]] std::span<const Hold> holds(Index number) const { return slot(number).holds; }
  // A cloud's step names one return, but no other track may have the rest either.
  void hold_return(Index number, Index detection) { slot(number).holds[detection] = Hold::kTaken; }

  void set_known_tracks(Index count);
  // A track with no step yet, which ends with the newest scan.
  Track& add_track();
  // So many more can then be added without moving the others.
  void make_room(size_t count);
  void confirm(Track& track) {
    track.id_ = next_id_++;
    track.is_new = !has_known_tracks_;
  }

  // Frees the detections that are not pinned, before a scan's tracks are assigned anew.
  void reopen(Index number);
  // Threads may assign different detections at once.
  void assign(Track& track, Index number, const Assignment& assignment);
  // Frees the detections that may yet change, before the track is rewritten or discarded.
  void release_open(const Track& track);
  // The track lives, with these free detections from scan `first` to the newest. Unless it
  // `is_born` there, it keeps that scan and those before. Its states are left to the caller.
  void rewrite(Track& track, Index first, std::span<const Take> takes, bool is_born);
  void discard(Track& track);
  // Of two tracks that never have a detection at one scan, `heir` takes the other's, which ends.
  void absorb(Track& young, Track& heir);
  void settle(Track& track, Index number);
  // Its steps from scan `end` on are dropped.
  void end_track(Track& track, Index end);
  // An ended track is kept for as long as one of its scans is, since its target may come back.
  void remove_ended();

  // The first scan that will still be kept, once those before `keep` have left the window.
  [[nodiscard]] Index first_to_keep(Index keep) const;
  // Scans before `end` become final, and those before `keep` leave the window.
  void advance(Index end, Index keep, int threads);

  using FilterFor = std::function<std::shared_ptr<const Imm>(const Scan&)>;
  void archive(Archive& archive, const FilterFor& filter_for);
  // Calls visit(step) for each step of each track, those that have left the window too.
  template <class Visit>
  void each_step(const Visit& visit) {
    for (Track& track : tracks_) {
      for (Index number = track.first(); number < track.end(); ++number) {
        visit(track.step(number));
      }
      std::ranges::for_each(track.earlier_, visit);
    }
  }

 private:
  struct Slot {
    ScanRecord record;
    std::vector<Hold> holds;
  };
  [[nodiscard]] Slot& slot(Index number) { return slots_[number - first_scan_]; }
  [[nodiscard]] const Slot& slot(Index number) const { return slots_[number - first_scan_]; }
  void release(const Track& track, Index begin, Index end);
  void archive_scans(Archive& archive, const FilterFor& filter_for);
  void archive_track(Archive& archive, Track& track);

  struct Newest {
    Index scan = -1;
    Index tick = -1;
    double time = 0;
  };

  MixtureShape shape_;
  std::vector<Newest> looks_;  // of each sensor
  bool has_known_tracks_ = false;
  Index first_scan_ = 0;
  Index window_start_ = 0;
  Index first_open_scan_ = 0;
  std::int64_t next_id_ = 0;
  std::int64_t next_row_ = 0;
  std::deque<Slot> slots_;
  std::vector<Track> tracks_;
};

// For a walk over the tracks that reads their steps at this scan, and has come to this track.
inline void prefetch_ahead(std::span<const Track> tracks, const Track& track, Index number) {
  constexpr Index kAhead = 8;
  if (const Index m = (&track - tracks.data()) + kAhead;
      m < std::ssize(tracks) && tracks[m].spans(number)) {
    prefetch(&tracks[m].step(number));
  }
}

inline constexpr Index kTracksWorthAThread = 64;

// Calls task(track, its place), on threads if there are many.
template <class Tracks, class Task>
void for_each_track(const Tracks& tracks, int threads, const Task& task) {
  parallel_for(std::ssize(tracks), kTracksWorthAThread, threads, [&](Index begin, Index end, int) {
    for (Index m = begin; m < end; ++m) {
      task(tracks[m], m);
    }
  });
}

}  // namespace fatrack::tracking
