#pragma once

#include <cstdint>
#include <vector>

#include "estimation/cloud.hpp"
#include "estimation/existence.hpp"
#include "estimation/state.hpp"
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
};

// A track at one scan, apart from its state.
class Step {
 public:
  [[nodiscard]] const Assignment& assignment() const { return assignment_; }
  [[nodiscard]] int detection() const { return assignment_.detection; }

  // Until it has had ten detections, a track may yet be a false echo that lasted.
  [[nodiscard]] bool is_mature() const { return presence.hits >= 10; }

  // `last_look` is its step at the same sensor's scan before.
  void count_misses(const Step& before, const Step& last_look, bool is_missed, double view,
                    bool is_silent) {
    constexpr int kMost = 1 << 30;
    const int miss = view > 0.5 ? 1 : 0;
    scans_missed = is_missed ? std::min(before.scans_missed, kMost) + miss : 0;
    looks_missed = is_missed ? std::min(last_look.looks_missed, kMost) + (is_silent ? 0 : miss) : 0;
  }

  Presence presence;
  Evidence::Notes notes;
  double outlier = 0;    // the probability of a detection from the tails; not saved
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

// Scans are numbered from the start of the run. A track keeps those of the current window. Only the
// TrackStore changes which scans it spans, and which detections it takes.
class alignas(64) Track {
 public:
  [[nodiscard]] Index first() const { return first_; }
  [[nodiscard]] Index end() const { return first_ + std::ssize(steps_); }
  [[nodiscard]] bool spans(Index scan) const { return scan >= first_ && scan < end(); }
  [[nodiscard]] Step& step(Index scan) { return steps_[scan - first_]; }
  [[nodiscard]] const Step& step(Index scan) const { return steps_[scan - first_]; }
  [[nodiscard]] const Step& newest() const { return steps_.back(); }
  [[nodiscard]] Mixture state(Index scan) { return {&states_[offset(scan)], shape_}; }
  [[nodiscard]] ConstMixture state(Index scan) const { return {&states_[offset(scan)], shape_}; }
  // Up to this scan its detections are pinned: re-filtering leaves them alone.
  [[nodiscard]] Index settled() const { return settled_; }
  [[nodiscard]] bool is_confirmed() const { return id_ >= 0; }
  [[nodiscard]] std::int64_t id() const { return id_; }
  [[nodiscard]] bool has_ended() const { return has_ended_; }

  // What later scans say of its state; only while re-filtering.
  [[nodiscard]] bool has_messages() const { return !messages_.empty(); }
  [[nodiscard]] Gaussian message(Index scan) {
    return {&messages_[(scan - first_) * gaussian_length(shape_.size)], shape_.size};
  }
  void open_messages() { messages_.assign(steps_.size() * gaussian_length(shape_.size), 0); }
  void close_messages() { messages_.clear(); }

 private:
  friend class TrackStore;
  [[nodiscard]] Index offset(Index scan) const { return (scan - first_) * shape_.length(); }

  // What every scan reads comes first.
  Index first_ = 0;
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
  Index reported_from = 0;
  bool is_new = false;  // it has an id, and nothing of it has been reported
  // Final estimates from a time when the target had probably gone. They are reported if it returns.
  Piece withheld;
};

}  // namespace fatrack::tracking
