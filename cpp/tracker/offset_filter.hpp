#pragma once

#include "environment/offsets.hpp"
#include "tracker/context.hpp"

namespace fatrack::tracking {

// One of the offsets that are learnt, and its value as the sensors now allow for it.
struct Unknown {
  int sensor = 0;
  Offset offset;
  double applied = 0;  // in units of its prior deviation
};

// A track's detection at one scan.
struct Fix {
  Index scan = 0;
  const Track* track = nullptr;
};

// What one target's detections say of the offsets.
struct OffsetEvidence {
  OffsetLikelihood all;     // of each detection but the first, given those before it
  OffsetLikelihood shared;  // of those that follow another sensor's
  // How far the state at the last detection moves with each offset that is not allowed for.
  std::vector<StateVector> sensitivity;
};

// Friedland's two-stage filter, linearised at the tracks' own states. The first stage takes the
// offsets to be as applied; its innovations are then linear in their errors. The fixes must be in
// order, and there must be one.
OffsetEvidence filter_offsets(const Context& context, std::span<const Unknown> unknowns,
                              std::span<const Fix> fixes);

}  // namespace fatrack::tracking
