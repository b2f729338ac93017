#pragma once

#include <cstdint>

#include "environment/background.hpp"
#include "environment/population.hpp"
#include "sensing/evidence_kind.hpp"

namespace fatrack::tracking {

enum class Association : std::uint8_t { kNearest, kJoint };

struct AssociationOptions {
  Association rule = Association::kJoint;
  double gate = 16;            // on the squared Mahalanobis distance
  bool is_gate_given = false;  // if not, joint association widens it for the tails
  double bias = 0;             // the paper's B
  double threshold = 0.15;     // the paper's eta
};

struct InitiatorOptions {
  double max_speed = kNaN;  // NaN: speeds are learnt
  // A candidate is dropped once its existence has fallen to this share of its first detection's.
  double pruning = 0.05;
  // Above a half, no rival account of the same detections can become a track too.
  double promotion = 0.5;
};

struct LifeCycleOptions {
  double confirm_score = 9;
  // A track whose existence is below this ends.
  double deletion = 1e-3;
  // The same before it is confirmed. It has then fallen tenfold since it was given a track.
  double tentative_deletion = 0.05;
  int max_misses = 0;  // if given, it ends tracks in place of the above
};

// Each move can be switched off, to measure what it is worth.
struct MoveOptions {
  bool link = true;
  bool cut = true;
  bool exchange = true;
  bool give = true;
  bool extend = true;
  bool stop = true;
  bool messages = true;  // no move: see messages.hpp
};

struct ChannelOptions {
  SensorOptions sensor;
  double detection_probability = 0.9;  // where learning it starts
};

struct TrackerOptions {
  MotionOptions motion;
  std::vector<ChannelOptions> channels;
  double extent = kNaN;          // the spread of a target's returns; NaN if it gives one
  bool learns_offsets = false;   // of sensors that share targets
  bool sums_likelihood = false;  // of the scans, by which settings can be compared
  bool maps_scenery = true;
  double persistence = kNaN;  // the chance that a false echo comes again; NaN: learnt
  AssociationOptions association;
  EvidenceOptions evidence;
  BackgroundOptions background;
  InitiatorOptions initiator;
  LifeCycleOptions life_cycle;
  MoveOptions moves;
  bool logs_moves = false;
  int threads = 1;
};

}  // namespace fatrack::tracking
