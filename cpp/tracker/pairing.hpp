#pragma once

#include "tracker/context.hpp"

namespace fatrack::tracking {

using Subject = Evidence::Subject;

// Sets targets against one scan's detections. Seeds, candidates, tracks, clouds and hindsight all
// weigh their pairs here, so each of them has all the evidence that the scan's sensor gives.
class Pairing {
 public:
  Pairing() = default;
  // `is_reversed`: for a target that is followed back in time.
  Pairing(const Context& context, Index number, bool is_reversed = false)
      : record_(&context.store.record(number)),
        channel_(&context.channel(number)),
        evidence_(context.has_evidence ? &channel_->evidence : nullptr),
        look_{&record_->scan, is_reversed} {}

  [[nodiscard]] const ScanRecord& record() const { return *record_; }

  // What `weigh` reads of a detection.
  void prefetch(int detection) const {
    fatrack::prefetch(&record_->background[detection]);
    if (evidence_ != nullptr) {
      record_->scan.prefetch_detection(detection);
    }
  }

  // Brings the subject's notes to this scan.
  void predict(const Subject& subject) const {
    if (evidence_ != nullptr) {
      evidence_->predict(look_, subject);
    }
  }

  // Gives each edge its ratios.
  void weigh_evidence(const Subject& subject, std::span<Edge> edges) const {
    if (evidence_ != nullptr && !edges.empty()) {
      evidence_->weigh(look_, record_->marks, subject, edges);
    }
  }
  // And its weight too.
  void weigh(const Subject& subject, double odds, double repeat, std::span<Edge> edges) const {
    weigh_evidence(subject, edges);
    for (Edge& edge : edges) {
      edge.weight = weight(edge, odds, repeat);
    }
  }

  // odds L / (background + repeat L), where L is the detection's density as the target's, times the
  // evidence's ratios. `odds` are those of the target giving a detection; for a cloud, its number
  // of returns. `repeat` is the chance that a false echo has come again, looking just the same.
  [[nodiscard]] double weight(const Edge& edge, double odds, double repeat) const {
    return odds * likelihood_ratio(edge.likelihood() * edge.feature_ratio * edge.attribute_ratio,
                                   record_->background[edge.detection], repeat);
  }

  // Once the edges have their probabilities, and any memory has taken its sample.
  void update(const Subject& subject, std::span<const Edge> edges) const {
    if (evidence_ != nullptr) {
      evidence_->update(look_, record_->marks, subject, edges);
    }
  }

  // Begins a target whose first detection this is. Returns the evidence's ratio.
  // NOLINTNEXTLINE(modernize-use-nodiscard): most callers need only the notes.
  double begin(int detection, const Subject& subject) const {
    Edge first{.detection = detection, .probability = 1};
    if (evidence_ != nullptr) {
      evidence_->begin(subject);
      predict(subject);
      evidence_->weigh(look_, record_->marks, subject, {&first, 1});
      if (subject.memory != nullptr) {
        remember(detection, 1, *subject.memory);
      }
      update(subject, {&first, 1});
    }
    return first.attribute_ratio;
  }
  // The probability that a detection which no track claims is a new target's, given that ratio.
  [[nodiscard]] double birth_probability(int detection, double ratio = 1) const {
    const double birth = mean_birth_probability(detection);
    ratio *= birth_factor(detection);
    return birth * ratio / (1 + (birth * (ratio - 1)));
  }
  // The density of new targets at a detection, over the background's.
  [[nodiscard]] double birth_ratio(int detection) const {
    return mean_birth_probability(detection) * birth_factor(detection);
  }
  [[nodiscard]] double birth_density(int detection) const {
    return birth_ratio(detection) * record_->background[detection];
  }
  [[nodiscard]] double mean_birth_probability(int detection) const {
    return channel_->background.birth_probability(record_->background[detection]);
  }
  // That a target which is first detected now was there from the start.
  [[nodiscard]] double resident_chance() const { return 1 - (1 / (1 + record_->residents)); }
  [[nodiscard]] Places::Place place_of(int detection) const {
    Places::Place place{};
    const Sensor& sensor = record_->filter->sensor();
    for (int axis = 0; axis < sensor.size(); ++axis) {
      place[axis] = record_->scan.position(detection)[axis] / sensor.deviation(axis);
    }
    return place;
  }

  // A memory's steps: from the sensor's scan before to this one or back, and taking a detection.
  void advance(Evidence::Memory& memory) const {
    channel_->evidence.advance(record_->interval, memory);
  }
  void remember(int detection, double probability, Evidence::Memory& memory) const {
    channel_->evidence.remember(look_.sample(detection), probability, memory);
  }

 private:
  // How much likelier than usual a first detection is, at this place and so soon after the start.
  [[nodiscard]] double birth_factor(int detection) const {
    const Places& entries = channel_->entries;
    return (entries.is_in_use() ? entries.ratio(place_of(detection)) : 1) + record_->residents;
  }

  const ScanRecord* record_ = nullptr;
  const Channel* channel_ = nullptr;
  const Evidence* evidence_ = nullptr;  // none, while no sensor has any in use
  Look look_;
};

}  // namespace fatrack::tracking
