#pragma once

#include "tracker/context.hpp"

namespace fatrack::tracking {

// A track keeps one Gaussian for each mode, so a few false detections can lead it astray, or its
// echo can jump to another part of the target, which then starts a new track. Before that one gets
// an id, this weighs the account that was lost: that the old track had taken those detections.
class Recapture {
 public:
  explicit Recapture(Context& context) : context_(&context) {}

  // Returns whether an old track has taken over the detections. The new one has then ended.
  bool offer(Track& young);

 private:
  [[nodiscard]] const Imm& newest_filter() const {
    return context_->filter(context_->store.end_scan() - 1);
  }
  void index_tracks();

  Context* context_;
  bool is_indexed_ = false;
  Scan expected_;  // of the confirmed tracks; a row is a place in `confirmed_`
  std::vector<Track*> confirmed_;
};

}  // namespace fatrack::tracking
