#pragma once

#include <vector>

#include "common/small_array.hpp"
#include "tracker/pairing.hpp"

namespace fatrack::tracking {

// A target's detections, with an entry for each scan from `first` to the newest.
struct Trajectory {
  const Track* head = nullptr;  // it carries on from this track's state at `first`; or is born then
  Index first = 0;
  std::vector<Take> takes{};
  // A new track's filter allows for all the speeds that remain possible. The score does not, since
  // so wide a start fits any stray detection.
  bool is_provisional = false;

  [[nodiscard]] bool is_empty() const { return takes.empty(); }
  [[nodiscard]] Index end() const { return first + std::ssize(takes); }
  [[nodiscard]] const Take& at(Index number) const {
    static const Take none;
    return number >= first && number < end() ? takes[number - first] : none;
  }
  [[nodiscard]] Take& take(Index number) { return takes[number - first]; }
  [[nodiscard]] bool has_hit(Index number) const { return at(number).assignment.detection >= 0; }
};

// The score. It takes one target through scans in which its detections are given, and adds up the
// log likelihood ratio of those scans with the target over the same without it.
// I/Q counts by its coherence. Lines do not, since they were fitted to the very detections in
// doubt.
class Follower {
 public:
  // It stands at the trajectory's first scan.
  Follower(const Context& context, const Trajectory& path);
  // For a track that is followed back in time, from this scan.
  Follower(const Context& context, const Track& track, Index number);

  // To the next scan, or to the one before.
  void predict();
  // Appends the detections in its gate.
  void gate(std::vector<Edge>& edges) const;
  // What one free detection of the scan in hand would be to this target, of those in its gate.
  [[nodiscard]] Take offer(const Edge& edge, std::span<const Edge> free) const;
  void take(const Take& taken);

  [[nodiscard]] double score() const { return score_; }
  [[nodiscard]] Index number() const { return number_; }
  [[nodiscard]] ConstMixture state() const { return {state_.data(), context_->shape}; }
  [[nodiscard]] const Agility& agility() const { return agility_; }
  [[nodiscard]] const Evidence::Notes& notes() const { return notes_; }
  // The probability that the detection in hand is its own.
  [[nodiscard]] double hit() const { return hit_; }
  [[nodiscard]] Presence presence() const;
  // Whether the detection in hand is likeliest that of a target which had vanished, and whether
  // that one had stopped.
  [[nodiscard]] bool has_returned() const { return has_returned_; }
  [[nodiscard]] bool has_stopped() const { return has_stopped_; }

 private:
  struct PerSensor {
    Presence presence{};
    Faintness faintness{};
    Evidence::Notes notes{};
  };
  // Searches copy followers by the thousand. This holds two modes in the plane.
  using State = SmallArray<double, MixtureShape{4, 2}.length()>;

  void begin(const Trajectory& path);
  void resume(const Track& track);
  [[nodiscard]] Mixture mixture() { return {state_.data(), context_->shape}; }
  [[nodiscard]] PerSensor& own() { return sensors_[context_->store.scan(number_).sensor]; }
  std::span<Edge> weigh(const Take& taken, double chance, const Pairing& pairing,
                        const Subject& subject, std::array<Edge, 2>& room);
  void correct(const Take& taken, std::span<const Edge> edges);
  double weigh_return(const Take& taken, double detected, double usual);
  void note_detection();

  const Context* context_;
  Index number_;
  bool is_reversed_ = false;
  Index known_from_ = 0;  // going back, the scan at which it was found
  double score_ = 0;
  State state_;
  State last_seen_;     // the state at its last detection
  double seen_at_ = 0;  // in seconds
  double absence_ = 0;
  double hit_ = 0;
  double detections_ = 0;  // since it was born or came back
  bool is_born_ = false;
  bool has_returned_ = false;
  bool has_stopped_ = false;
  Agility agility_;
  Evidence::Notes notes_;
  SmallArray<PerSensor, 1> sensors_;
  SmallArray<MemoryAt, 1> heard_;  // by each sensor, if the evidence keeps a memory
  SharedCloud cloud_;
  int sensor_ = -1;  // whose rates and tails these are
  TargetRates rates_;
  Tails tails_;
};

}  // namespace fatrack::tracking
