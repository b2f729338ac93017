#pragma once

#include "tracking/memory.hpp"

// What fa-jpda learns by looking at a window as a whole.
namespace fatrack::tracking {

// How strongly the tracks hold each detection of the window.
class Claims {
 public:
  Claims(const Memory& memory, int threads);
  // The probability that no track but this one has the detection; never quite 0.
  [[nodiscard]] double left_for(const Track& track, Index number, int detection) const;

 private:
  Index first_scan_;
  std::vector<std::vector<double>> held_;
};

// Lines show that a track's detections are one target's. For such tracks this gathers what the
// later detections say of each state, so that re-filtering can tell early clutter from the target.
// A track without lines gets no messages: they would only confirm whatever it had followed. A track
// with lines whose birth is not yet final also has its first detections chosen anew, from the
// newest backwards, since it picked them before it knew its velocity or its lines.
void send_messages_back(const Settings& settings, Memory& memory);

// Known tracks can change places in their first scans, before they have lines. While those scans
// are open, the messages show where each followed target began, and pairs that fit each other's
// given states better are changed back. Returns how many pairs.
Index restore_identities(const Settings& settings, Memory& memory);

// A track whose detections are hardly more likely than clutter may have lost its target. This
// searches the window for a clearly better path and puts it in the track's steps, for the next fit
// to judge: unless that path has lines, or is decisively better, re-filtering undoes it.
void find_lost_targets(const Settings& settings, Memory& memory);

}  // namespace fatrack::tracking
