#pragma once

#include <cassert>
#include <cstdint>
#include <vector>

#include "association/scan.hpp"
#include "estimation/cloud.hpp"
#include "estimation/existence.hpp"
#include "estimation/imm.hpp"
#include "sensing/evidence.hpp"

namespace fatrack::tracking {

// The detection that a track names as its own at one scan.
struct Assignment {
  int detection = -1;        // in the scan's sorted order
  double probability = 0;    // that it is the target's
  double trust = 0;          // the same, judged by position alone
  double feature_ratio = 1;  // see Edge
  // Where none is named: the likeliest, and its probability if the target exists. A track in doubt
  // names few, and without these would lose its echo to a candidate, which takes every one.
  int unnamed = -1;
  float unnamed_probability = 0;
  // Where hindsight is to look: another detection that it might have taken, and whether this one
  // might be a new target's first.
  int rival = -1;
  float rival_share = 0;  // of the two detections' probability
  bool may_be_newcomer = false;
  bool follows_stop = false;  // as later detections have shown
  float overlap = 0;  // the probability that it lay too close to another track's to be told apart

  [[nodiscard]] bool is_doubtful() const { return probability < 0.9; }
};

// What a target gave at one scan.
struct Take {
  Assignment assignment;
  SharedCloud cloud{};

  // Of one that has a detection. A cloud's is its centroid.
  [[nodiscard]] Sighting sighting(const Scan& scan) const {
    const Sighting named = scan.sighting(assignment.detection);
    return cloud && cloud->centre_noise.deviation[0] > 0
               ? Sighting{std::span(cloud->centre).first(named.position.size()),
                          &cloud->centre_noise}
               : named;
  }
  [[nodiscard]] double gain() const { return cloud ? cloud->gain : 0; }
};

// A track at one scan, apart from its state.
class Step {
 public:
  [[nodiscard]] const Assignment& assignment() const { return assignment_; }
  [[nodiscard]] int detection() const { return assignment_.detection; }
  [[nodiscard]] Take take() const { return {assignment_, cloud}; }

  // `last_look` is its step at the same sensor's scan before.
  void count_misses(const Step& before, const Step& last_look, bool is_missed, double view,
                    bool is_silent) {
    constexpr int kMost = 1 << 30;
    const int miss = view > 0.5 ? 1 : 0;
    scans_missed = is_missed ? std::min(before.scans_missed, kMost) + miss : 0;
    looks_missed = is_missed ? std::min(last_look.looks_missed, kMost) + (is_silent ? 0 : miss) : 0;
  }

  Presence presence;
  Agility agility;
  Evidence::Notes notes;
  // The probability of a detection from the tails, and what the scan says for a sensor that merges
  // echoes, in nats. They are not saved.
  float outlier = 0;
  float merging = 0;
  int scans_missed = 0;  // in a row
  int looks_missed = 0;  // the same for this sensor, without its silent scans
  SharedCloud cloud;

 private:
  friend class TrackStore;
  Assignment assignment_;
};

// One track's estimates on their way out, with an entry and a mixture for each scan.
struct Piece {
  struct Entry {
    std::int64_t row = -1;
    double time = 0;
    double existence = 1;
    Reading reading;
    double range = kNaN;  // of the detection taken
    Complex sample;
    Complex feature;
    int sensor = 0;
    Vector3 site{};  // the sensor's position
    SharedCloud cloud{};
  };
  std::int64_t id = 0;
  std::vector<Entry> entries;
  std::vector<double> states;
};

// The evidence's memory of a track after one of its scans. Keeping one for every scan would outgrow
// the cache, so re-filtering starts again from the last final one.
struct MemoryAt {
  Index scan = -1;
  Evidence::Memory memory;
};
struct Memories {
  MemoryAt running;
  MemoryAt settled;
};

// Scans are numbered from the start of the run. A track keeps those of the window, and those since
// its anchor. Only the TrackStore changes which scans it spans, and which detections it takes.
class alignas(64) Track {
 public:
  [[nodiscard]] Index first() const { return first_; }
  [[nodiscard]] Index end() const { return first_ + length_; }
  [[nodiscard]] bool spans(Index scan) const { return scan >= first_ && scan < end(); }
  [[nodiscard]] Step& step(Index scan) { return steps_[slot(scan)]; }
  [[nodiscard]] const Step& step(Index scan) const { return steps_[slot(scan)]; }
  [[nodiscard]] const Step& newest() const { return step(end() - 1); }
  [[nodiscard]] Mixture state(Index scan) { return {&states_[offset(scan)], shape_}; }
  [[nodiscard]] ConstMixture state(Index scan) const { return {&states_[offset(scan)], shape_}; }
  // Up to this scan its detections are pinned: re-filtering leaves them alone.
  [[nodiscard]] Index settled() const { return settled_; }
  [[nodiscard]] bool is_confirmed() const { return id_ >= 0; }
  [[nodiscard]] std::int64_t id() const { return id_; }
  [[nodiscard]] bool has_ended() const { return has_ended_; }
  [[nodiscard]] bool is_unreported() const { return id_ < 0 || is_new; }
  [[nodiscard]] Index first_unreported() const { return std::max(reported_from, first_ + 1); }
  // Before this scan; or else its first scan.
  [[nodiscard]] Index last_detection(Index before) const {
    Index scan = std::min(before, end()) - 1;
    while (scan > first_ && step(scan).detection() < 0) {
      --scan;
    }
    return std::max(scan, first_);
  }
  // The scan from which all that may yet change of it follows.
  [[nodiscard]] Index anchor() const {
    return is_unreported() ? first_ : last_detection(reported_from);
  }

  // Asks for the room that its next scan will take, which was last used a window ago.
  void prefetch_room() const {
    if (length_ < capacity_) {
      const Index next = wrapped(head_ + length_);
      prefetch(&steps_[next]);
      prefetch(&states_[next * shape_.length()], shape_.length());
    }
  }

  // What later scans say of its state; only while re-filtering.
  [[nodiscard]] bool has_messages() const { return !messages_.empty(); }
  [[nodiscard]] Gaussian message(Index scan) {
    return {&messages_[(scan - first_) * gaussian_length(shape_.size)], shape_.size};
  }
  void open_messages() { messages_.assign(length_ * gaussian_length(shape_.size), 0); }
  void close_messages() { messages_.clear(); }

 private:
  friend class TrackStore;
  // The steps and the states are rings, so the window slides without moving any.
  [[nodiscard]] Index slot(Index scan) const {
    assert(spans(scan));
    return wrapped(head_ + (scan - first_));
  }
  [[nodiscard]] Index wrapped(Index place) const {
    return place < capacity_ ? place : place - capacity_;
  }
  [[nodiscard]] Index offset(Index scan) const { return slot(scan) * shape_.length(); }
  // Steps in both the old span and the new keep their content. Other states are not set.
  void set_span(Index first, Index end);

  // What every scan reads comes first.
  Index first_ = 0;
  Index length_ = 0;
  Index head_ = 0;  // the first scan's slot
  Index capacity_ = 0;
  MixtureShape shape_;
  std::vector<Step> steps_;
  std::vector<double> states_;
  std::vector<double> messages_;
  std::vector<Step>
      earlier_;  // each sensor's last step that has left the window, if there are several
  Index settled_ = 0;
  std::int64_t id_ = -1;
  bool has_ended_ = false;

 public:
  TrackForecasts forecasts;
  std::vector<Memories> memories;  // for each sensor, if the evidence keeps any
  double feature_evidence = 0;  // that its echo is coherent, in nats, since that was last in doubt
  Index guided_until = 0;       // before this scan it gets messages, whether it has lines or not
  Index reported_from = 0;      // the scan of its next estimate to go out
  bool is_new = false;          // it has an id, and nothing of it has been reported
  // From scans no longer kept, when the target had probably gone. They are reported if it returns.
  Piece withheld;
};

}  // namespace fatrack::tracking
