#pragma once

#include "environment/power_histogram.hpp"
#include "sensing/evidence_kind.hpp"

namespace fatrack::tracking {

// Amplitude information, after Lerro and Bar-Shalom. A fluctuating target's power over the
// threshold is exponential (Swerling's first case). Its mean is unknown, with a gamma belief in its
// inverse, so the next power has Lomax's density. The clutter's density is learnt.
class Strength : public EvidenceKind {
 public:
  static constexpr const char* kName = "strength";

  struct Note {
    float count = 0;   // of the target's detections, fading
    float sum = 0;     // of their powers over the threshold
    float belief = 0;  // that it is not just like the clutter
    int sensor = -1;   // whose detections those were

    void archive(Archive& archive) {
      archive.number("count", count, 0, 1e3);
      archive.number("sum", sum, 0, 1e38);
      archive.number("belief", belief, 0, 1);
      archive.number("sensor", sensor, -1, 1e6);
    }
  };
  struct Marks {
    std::vector<double> powers;  // NaN where there is none
  };

  explicit Strength(const EvidenceOptions& options) : column_(options.column_of("snr_db")) {}

  [[nodiscard]] bool is_in_use() const { return threshold_ < kInfinity; }

  void mark(const Scan& scan, int /*threads*/, Marks& marks) {
    constexpr double kMostDecibels = 300;  // which a float still holds
    for (const double decibels : scan.attribute(column_)) {
      marks.powers.push_back(
          std::pow(10, std::clamp(decibels, -kMostDecibels, kMostDecibels) / 10));
      threshold_ = marks.powers.back() < threshold_ ? marks.powers.back() : threshold_;
    }
    for (size_t k = 0; k < marks.powers.size() && !clutter_.anchor(excess(marks.powers[k]));) {
      ++k;
    }
  }

  static void begin(const Target<Strength>& target) { target.note = {}; }

  void predict(const Look& look, const Target<Strength>& target) const {
    target.note = target.last_look;
    if (!is_in_use()) {
      return;
    }
    if (target.note.sensor != look.scan->sensor) {
      target.note = {.belief = static_cast<float>(share()), .sensor = look.scan->sensor};
    }
    target.note.belief = static_cast<float>(relax_belief(target.note.belief, share()));
  }

  void weigh(const Look& /*look*/, const Marks& marks, const Target<Strength>& target,
             std::span<Edge> edges) const {
    if (marks.powers.empty()) {
      return;
    }
    for (Edge& edge : edges) {
      edge.attribute_ratio *= ratio(target.note, marks.powers[edge.detection]);
    }
  }

  void update(const Look& /*look*/, const Marks& marks, const Target<Strength>& target,
              std::span<const Edge> edges) const {
    // Ten detections give the mean to 1.4 dB, and it changes with range and aspect.
    constexpr double kDetectionsKept = 10;
    if (marks.powers.empty()) {
      return;
    }
    Note& note = target.note;
    double count = 0;
    double sum = 0;
    double as_clutter = 1;
    for (const Edge& edge : edges) {
      if (const double power = marks.powers[edge.detection]; !std::isnan(power)) {
        count += edge.probability;
        sum += edge.probability * excess(power);
        as_clutter += edge.probability * ((1 / ratio(note, power)) - 1);
      }
    }
    const double kept = 1 - (count / kDetectionsKept);
    note.count = static_cast<float>((kept * note.count) + count);
    note.sum = static_cast<float>((kept * note.sum) + sum);
    note.belief = static_cast<float>(std::clamp(1 - ((1 - note.belief) * as_clutter), 0.0, 1.0));
  }

  double learn_clutter(const Scan& /*scan*/, const Marks& marks,
                       std::span<const double> unclaimed) {
    if (marks.powers.empty()) {
      return 0;
    }
    for (double* count : {&hits_, &unlike_, &log_excess_}) {
      *count *= kSceneMemory;
    }
    double log_density = 0;
    for (const double power : marks.powers) {
      log_density += std::isnan(power) ? 0 : std::log(clutter_density(excess(power)));
    }
    clutter_.fade();
    for (size_t k = 0; k < marks.powers.size(); ++k) {
      const double own = excess(marks.powers[k]);
      clutter_.add(own, clutter_.level(own), unclaimed[k]);
    }
    return log_density;
  }

  void learn_target(const Scan& /*scan*/, const Marks& marks, const Note& note, int detection,
                    Complex /*sample*/) {
    if (!marks.powers.empty() && !std::isnan(marks.powers[detection])) {
      hits_ += 1;
      unlike_ += note.belief;
      log_excess_ += std::log(excess(marks.powers[detection]));
    }
  }

  void archive(Archive& archive) {
    archive.any("threshold", threshold_);
    archive.check(threshold_ > 0);
    archive.number("hits", hits_, 0);
    archive.number("unlike", unlike_, 0);
    archive.number("log_excess", log_excess_);
    clutter_.archive(archive);
  }

 private:
  // The weakest detection so far stands for the threshold. Logs give a strength to 0.1 dB at best,
  // so that one too lies a little above it.
  [[nodiscard]] double excess(double power) const {
    constexpr double kRounding = 0.02;
    return power - (threshold_ * (1 - kRounding));
  }
  // Both densities are of the excess's logarithm.
  [[nodiscard]] double clutter_density(double excess) const {
    const double level = clutter_.level(excess);
    return std::isnan(level) ? 1 : clutter_.density(level);
  }
  [[nodiscard]] double ratio(const Note& note, double power) const {
    if (std::isnan(power) || clutter_.is_empty()) {
      return 1;
    }
    // A target that has had no detection counts as having had one of the usual strength.
    const bool is_known = note.count > 0.5F && note.sum > 0;
    const double count = is_known ? note.count : 1;
    const double scaled = excess(power) / (is_known ? note.sum : usual_excess());
    const double density = count * scaled * std::pow(1 + scaled, -count - 1);
    return 1 + (note.belief * ((density / clutter_density(excess(power))) - 1));
  }
  // The geometric mean of the tracks' detections, and of one imagined at ten times the clutter's.
  [[nodiscard]] double usual_excess() const {
    return std::exp((log_excess_ + std::log(10 * clutter_.mean_power())) / (hits_ + 1));
  }
  [[nodiscard]] double share() const { return learnt_share(unlike_, hits_); }

  Index column_;
  double threshold_ = kInfinity;
  PowerHistogram clutter_;
  // Sums over the confirmed tracks' detections.
  double hits_ = 0;
  double unlike_ = 0;
  double log_excess_ = 0;
};

}  // namespace fatrack::tracking
