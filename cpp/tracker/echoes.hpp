#pragma once

#include "tracker/context.hpp"

// Keeps each track's coherence filter in step with the detections that it takes.
namespace fatrack::tracking {

// The filter, as it stands just before the samples of this scan.
const Coherence& predict_echo(const TrackStore& store, Track& track, Index number);
// After the track has been assigned at that same scan.
void update_echo(const Context& context, Track& track, Index number);
// Static clutter is as coherent as any target. So an echo that stands still says nothing of a track
// that moves.
double static_clutter_chance(Complex turn, double pace);
void discount_static_echoes(const Step& before, std::span<Edge> edges);
// The scans before `end` are about to become final.
void settle_echoes(Context& context, Index end);
// From the newest scan.
void learn_coherence(Context& context);

void archive_echoes(Context& context, Archive& archive);

}  // namespace fatrack::tracking
