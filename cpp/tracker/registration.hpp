#pragma once

#include "tracker/offset_filter.hpp"

namespace fatrack::tracking {

struct LearntOffset {
  int sensor = 0;
  const char* name = "";
  double value = 0;  // that the sensor adds to what it measures
  double deviation = 0;
  bool is_observed = false;
};

// Learns the sensors' offsets from the targets that they share, and has the sensors allow for them.
class Registration {
 public:
  explicit Registration(Context& context);

  // From the confirmed tracks' scans that it has not yet learnt from, if any lie before `keep`.
  void learn(Index keep);
  // Sensors that are far out of line each start a track on the same target. If an old track is
  // likelier than not to be this one's twin, it takes the detections, and this one ends.
  bool offer(Track& young);

  // Two tracks of one target may both get ids before the offsets are known, and each then keeps its
  // own sensor's detections. So the later one is offered again.
  void join_twins();
  [[nodiscard]] std::vector<LearntOffset> offsets() const;
  void archive(Archive& archive);

 private:
  [[nodiscard]] std::vector<double> applied() const;
  [[nodiscard]] std::vector<Track*> possible_twins(const Track& young) const;
  [[nodiscard]] double twin_log_odds(const Track& young, const Track& old) const;
  [[nodiscard]] Track* find_twin(const Track& young) const;
  void learn_from(std::span<const Fix> fixes);
  void apply();
  void move(Track& track, std::span<const double> values) const;
  void tell_sensors();

  Context* context_;
  std::vector<Unknown> unknowns_;
  Offsets known_;
  Index learnt_until_ = 0;
};

}  // namespace fatrack::tracking
