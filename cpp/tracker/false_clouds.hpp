#pragma once

#include "tracker/extent.hpp"

namespace fatrack::tracking {

// A track whose cloud is probably there, once it has been through the newest scan.
struct Sighted {
  Track* track;
  Cloud cloud;
  bool is_seen;  // in that scan, with these returns
  const BodyView* view;
  const Centroid* centroid;
  std::span<const Edge> edges;
};

// A cloud that is there need not be one body. It may be scenery or multipath, and then gets no id.
// It may be a part of another body, and then ends; or two bodies, and then splits. This adds the
// newest scan's evidence for each, and acts on it. Pointers to tracks do not outlast it.
void judge_clouds(Context& context, std::span<Sighted> clouds);

}  // namespace fatrack::tracking
