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
  std::vector<Link> links;
  Evidence::Marks marks;
  Evidence::Interval interval;  // from the last look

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
  // Scans before this one are kept only for new tracks to look back on.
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
  // The first scan that re-filtering may change for this track.
  [[nodiscard]] Index first_open(const Track& track) const {
    return std::max({first_open_scan_, track.first() + 1, track.settled() + 1});
  }
  // What a track has learnt of one sensor carries on from its step at that sensor's scan before.
  [[nodiscard]] const Step& last_look(const Track& track, Index number) const {
    static const Step unseen;
    if (looks_.size() == 1) {
      return track.step(number - 1);
    }
    const ScanRecord& now = record(number);
    if (track.spans(now.last_look)) {
      return track.step(now.last_look);
    }
    return track.earlier_.empty() ? unseen : track.earlier_[now.scan.sensor];
  }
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
  // Of a track that has a detection at this scan. A cloud's is its centroid.
  [[nodiscard]] Sighting sighting(const Track& track, Index number) const {
    const Sighting named = scan(number).sighting(track.step(number).detection());
    const SharedCloud& cloud = track.step(number).cloud;
    return cloud && cloud->centre_noise.deviation[0] > 0
               ? Sighting{std::span(cloud->centre).first(named.position.size()),
                          &cloud->centre_noise}
               : named;
  }

  enum class Hold : std::uint8_t { kFree, kTaken, kPinned };
  [[nodiscard]] std::span<const Hold> holds(Index number) const { return slot(number).holds; }
  // A cloud's step names one return, but no other track may have the rest either.
  void hold_return(Index number, Index detection) { slot(number).holds[detection] = Hold::kTaken; }

  void set_known_tracks(Index count);
  // A track with no step yet, which ends with the newest scan.
  Track& add_track();
  void confirm(Track& track) { track.id_ = next_id_++; }

  // Frees the detections that are not pinned, before a scan's tracks are assigned anew.
  void reopen(Index number);
  // Threads may assign different detections at once.
  void assign(Track& track, Index number, const Assignment& assignment);
  // The same, as a suggestion that holds nothing. Re-filtering must follow.
  static void propose(Track& track, Index number, const Assignment& assignment) {
    track.step(number).assignment_ = assignment;
  }
  // Two tracks take over each other's detections. Re-filtering must follow.
  static void exchange(Track& one, Track& other);
  // The track begins anew with these detections, in order of time, in place of all that it had
  // before scan `until`. They must be free or its own. Its states are left to the caller.
  void replace_past(Track& track, std::span<const DetectionId> path, Index until);
  // From scan `from` on, `heir` has the other's detections in place of its own, and the other ends.
  // The states are left to the caller.
  void hand_over(Track& young, Track& heir, Index from);
  // The same, where the two never have a detection at one scan, and `heir` keeps its own.
  void absorb(Track& young, Track& heir);
  void settle(Track& track, Index number);
  // Its steps from scan `end` on are dropped.
  void end_track(Track& track, Index end);
  // Drops the ended tracks that have nothing left to report.
  void remove_ended();

  // Scans before `end` become final, and those before `keep` leave the window.
  void advance(Index end, Index keep, int threads);

  using FilterFor = std::function<std::shared_ptr<const Imm>(const Scan&)>;
  void archive(Archive& archive, const FilterFor& filter_for);
  // Calls visit(step) for each step of each track, those that have left the window too.
  template <class Visit>
  void each_step(const Visit& visit) {
    for (Track& track : tracks_) {
      std::ranges::for_each(track.steps_, visit);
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
  void resize(Track& track, Index first, Index end) const;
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

// Calls task(track, its place), on threads if there are many.
template <class Tracks, class Task>
void for_each_track(const Tracks& tracks, int threads, const Task& task) {
  constexpr Index kWorthAThread = 128;
  parallel_for(std::ssize(tracks), kWorthAThread, threads, [&](Index begin, Index end, int) {
    for (Index m = begin; m < end; ++m) {
      task(tracks[m], m);
    }
  });
}

}  // namespace fatrack::tracking
