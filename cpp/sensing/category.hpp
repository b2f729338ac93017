#pragma once

#include <map>

#include "environment/power_histogram.hpp"
#include "sensing/evidence_kind.hpp"

namespace fatrack::tracking {

// A target has one category. A detection's label is that, or, at a rate that is learnt, one drawn
// from the scene's categories at random. Labels are any numbers, and all sensors share them.
class Category : public EvidenceKind {
 public:
  static constexpr const char* kName = "category";

  // The two likeliest categories, likeliest first. The rest of the probability is spread as the
  // scene's categories are.
  struct Note {
    std::array<double, 2> label{kNaN, kNaN};
    std::array<float, 2> weight{};

    [[nodiscard]] double rest() const { return std::max(1.0 - weight[0] - weight[1], 0.0); }
    [[nodiscard]] double weight_of(double own) const {
      return own == label[0] ? weight[0] : own == label[1] ? weight[1] : 0;
    }
    void archive(Archive& archive) {
      for (int k = 0; k < 2; ++k) {
        archive.any("label", label[k]);
        archive.number("weight", weight[k], 0, 1);
      }
    }
  };

  explicit Category(const EvidenceOptions& options) : column_(options.column_of(kName)) {}

  [[nodiscard]] bool is_in_use() const { return is_in_use_; }

  void mark(const Scan& scan, int /*threads*/, Marks& /*marks*/) {
    is_in_use_ |= !scan.attribute(column_).empty();
  }

  static void begin(const Target<Category>& target) { target.note = {}; }

  // A track may have moved to another target, so no category stays certain.
  void predict(const Look& look, const Target<Category>& target) const {
    target.note = target.before;
    if (!look.scan->attribute(column_).empty()) {
      for (float& weight : target.note.weight) {
        weight *= static_cast<float>(kSceneMemory);
      }
    }
  }

  void weigh(const Look& look, const Marks& /*marks*/, const Target<Category>& target,
             std::span<Edge> edges) const {
    const std::span<const double> labels = look.scan->attribute(column_);
    for (Edge& edge : labels.empty() ? std::span<Edge>() : edges) {
      if (const double label = labels[edge.detection]; !std::isnan(label)) {
        const Shares shares = shares_of(label);
        edge.attribute_ratio *= chance_of(target.note, label, shares) / shares.clutter;
      }
    }
  }

  // By the likeliest detection's label, as far as the target surely gave that label.
  void update(const Look& look, const Marks& /*marks*/, const Target<Category>& target,
              std::span<const Edge> edges) const {
    const std::span<const double> labels = look.scan->attribute(column_);
    if (labels.empty() || edges.empty()) {
      return;
    }
    const double label = labels[std::ranges::max_element(edges, {}, &Edge::probability)->detection];
    double given = 0;
    for (const Edge& edge : edges) {
      given += labels[edge.detection] == label ? edge.probability : 0;
    }
    if (!(given > 0)) {
      return;
    }
    Note& note = target.note;
    const Shares shares = shares_of(label);
    given = std::min(given, 1.0);
    const double scale = given / chance_of(note, label, shares);
    const double kept = 1 - given + (scale * wrong_rate() * shares.target);
    const double own = (kept * note.weight_of(label)) +
                       (scale * (1 - wrong_rate()) * belief_in(note, label, shares));
    const int other = note.label[0] == label ? 1 : 0;
    note = {
        {label, note.label[other]},
        {static_cast<float>(std::min(own, 1.0)), static_cast<float>(kept * note.weight[other])}};
    if (note.weight[1] > note.weight[0]) {
      std::ranges::reverse(note.label);
      std::ranges::reverse(note.weight);
    }
  }

  double learn_clutter(const Scan& scan, const Marks& /*marks*/,
                       std::span<const double> unclaimed) {
    const std::span<const double> labels = scan.attribute(column_);
    double log_density = 0;
    for (size_t k = 0; k < labels.size(); ++k) {
      if (!std::isnan(labels[k])) {
        log_density += std::log(shares_of(labels[k]).clutter);
        counts_[labels[k]].clutter += clutter_weight(unclaimed[k]);
        total_.clutter += clutter_weight(unclaimed[k]);
      }
    }
    return log_density;
  }

  void learn_target(const Scan& scan, const Marks& /*marks*/, const Note& note, int detection,
                    Complex /*sample*/) {
    const std::span<const double> labels = scan.attribute(column_);
    if (labels.empty() || std::isnan(labels[detection])) {
      return;
    }
    // A label that was drawn at random may still be right.
    const Shares shares = shares_of(labels[detection]);
    const double told = (1 - wrong_rate()) / (1 - wrong_rate() + (wrong_rate() * shares.target));
    drawn_ += 1 - (told * belief_in(note, labels[detection], shares));
    counts_[labels[detection]].target += 1;
    total_.target += 1;
  }

  void report(const Scan& /*scan*/, const Note& note, Reading& reading) const {
    if (column_ >= 0) {
      reading.attributes[column_] = note.label[0];
    }
  }

  void archive(Archive& archive) {
    archive.number("is_in_use", is_in_use_, 0, 1);
    archive.number("drawn", drawn_, 0);
    std::vector<std::pair<double, Shares>> list(counts_.begin(), counts_.end());
    archive.size("count", list, "label");
    for (auto& [label, count] : list) {
      archive.number("label", label);
      archive.number("clutter", count.clutter, 0);
      archive.number("target", count.target, 0);
    }
    counts_ = {list.begin(), list.end()};
    archive.number("clutter", total_.clutter, 0);
    archive.number("target", total_.target, 0);
  }

 private:
  // Of a label, among the clutter's detections and among the targets'.
  struct Shares {
    double clutter = 0;
    double target = 0;
  };

  // The clutter's is Laplace's, with room for one more label. Half of the targets' is the
  // clutter's, so that the first lorry among cars can still start a track.
  [[nodiscard]] Shares shares_of(double label) const {
    const auto found = counts_.find(label);
    const Shares count = found == counts_.end() ? Shares{} : found->second;
    const double clutter = (count.clutter + 1) / (total_.clutter + std::ssize(counts_) + 1);
    return {clutter, (clutter + ((count.target + clutter) / (total_.target + 1))) / 2};
  }
  // It starts from one imagined label in twenty.
  [[nodiscard]] double wrong_rate() const {
    return std::min((drawn_ + 1) / (total_.target + 20), 1.0);
  }
  [[nodiscard]] static double belief_in(const Note& note, double label, const Shares& shares) {
    return note.weight_of(label) + (note.rest() * shares.target);
  }
  [[nodiscard]] double chance_of(const Note& note, double label, const Shares& shares) const {
    return std::lerp(belief_in(note, label, shares), shares.target, wrong_rate());
  }

  Index column_;
  bool is_in_use_ = false;
  std::map<double, Shares> counts_;
  Shares total_;
  double drawn_ = 0;  // how many of the targets' labels were
};

}  // namespace fatrack::tracking
