#pragma once

#include "tracker/pairing.hpp"

namespace fatrack::tracking {

// Keeps the evidence's memory of each track in step with the detections that the track takes.

// The track as the evidence sees it at a scan for which its state has been predicted.
class TrackSubject {
 public:
  TrackSubject(const Context& context, const Pairing& pairing, Track& track, Index number,
               const Tails& tails);
  TrackSubject(const TrackSubject&) = delete;
  TrackSubject& operator=(const TrackSubject&) = delete;
  TrackSubject(TrackSubject&&) = delete;
  TrackSubject& operator=(TrackSubject&&) = delete;
  ~TrackSubject() = default;

  // Brings its memory and its notes to this scan.
  const Subject& predict();
  // After the track has been assigned. The edges' probabilities add up to at most 1.
  void update(std::span<const Edge> edges);

 private:
  const Context* context_;
  const Pairing* pairing_;
  Track* track_;
  Index number_;
  TrackFacts facts_;
  Subject subject_;
};

// The scans before `end` are about to become final.
void settle_memories(Context& context, Index end);
// From the confirmed tracks at the newest scan.
void learn_evidence(Context& context);

void archive_evidence(Context& context, Archive& archive);

}  // namespace fatrack::tracking
