#pragma once

#include "common/parallel.hpp"
#include "environment/power_histogram.hpp"
#include "sensing/evidence_kind.hpp"

namespace fatrack::tracking {

// An echo is a sum of spectral lines. Those are fitted outside, a window at a time, and come here
// as forecasts that each leave their own sample out. Where they fail, coherence still holds.
class Lines : public EvidenceKind {
 public:
  static constexpr const char* kName = "lines";

  // A forecast is right for a while and then wrong, as when the target manoeuvres. The belief that
  // it is right is filtered like any two-state Markov chain.
  struct Note {
    double belief = 0.9;

    void archive(Archive& archive) { archive.number("belief", belief, 0, 1); }
  };
  struct Marks {
    std::vector<double> levels;  // see PowerHistogram
  };

  // The paper's methods weigh their forecasts themselves, but need the clutter's power too.
  explicit Lines(const EvidenceOptions& options)
      : is_in_use_(options.feature != FeatureKind::kNone),
        weighs_(options.feature == FeatureKind::kLines) {}

  [[nodiscard]] bool is_in_use() const { return is_in_use_; }
  [[nodiscard]] double clutter_power() const { return clutter_.mean_power(); }

  void mark(const Scan& scan, int threads, Marks& marks) {
    constexpr Index kWorthAThread = 1024;
    if (!is_in_use_ || !scan.has_features()) {
      return;
    }
    for (Index k = 0; k < scan.size() && !clutter_.anchor(std::norm(scan.feature(k)));) {
      ++k;
    }
    marks.levels.resize(scan.size());
    parallel_for(scan.size(), kWorthAThread, threads, [&](Index begin, Index end, int) {
      for (Index k = begin; k < end; ++k) {
        marks.levels[k] = clutter_.level(std::norm(scan.feature(k)));
      }
    });
  }

  void predict(const Look& /*look*/, const Target<Lines>& target) const {
    constexpr double kBreaks = 0.01;  // the chance, each scan, that a sound model goes wrong
    constexpr double kRecovers = 0.1;
    if (target.track == nullptr) {
      return;
    }
    target.note = {};
    if (applies(target)) {
      // A target that comes back from hiding has often changed.
      const double belief = target.last_look.belief;
      target.note.belief =
          ((belief * (1 - kBreaks)) + ((1 - belief) * kRecovers)) * target.track->visible;
    }
  }

  void weigh(const Look& look, const Marks& marks, const Target<Lines>& target,
             std::span<Edge> edges) const {
    if (!applies(target) || marks.levels.empty()) {
      return;
    }
    const double belief = target.track != nullptr ? target.note.belief : Note{}.belief;
    for (Edge& edge : edges) {
      const double own =
          ratio(look.sample(edge.detection), marks.levels[edge.detection], *target.forecast);
      edge.feature_ratio = (belief * own) + ((1 - belief) * edge.coherence_ratio);
      if (target.track != nullptr) {
        // An echo that has jumped is another scatterer's.
        edge.feature_ratio += target.track->tails->posterior(edge.distance) *
                              (edge.coherence_ratio - edge.feature_ratio);
      }
    }
  }

  void update(const Look& /*look*/, const Marks& /*marks*/, const Target<Lines>& target,
              std::span<const Edge> edges) const {
    if (applies(target) && target.track != nullptr) {
      double& belief = target.note.belief;
      belief = std::clamp(1 - ((1 - belief) * reweighted_total(edges, without_lines)), 0.0, 1.0);
    }
  }

  double learn_clutter(const Scan& scan, const Marks& marks, std::span<const double> unclaimed) {
    if (is_in_use_ && scan.size() > 0) {
      clutter_.fade();
    }
    for (Index k = 0; k < std::ssize(marks.levels); ++k) {
      clutter_.add(std::norm(scan.feature(k)), marks.levels[k], unclaimed[k]);
    }
    return 0;
  }

  void archive(Archive& archive) { clutter_.archive(archive); }

 private:
  [[nodiscard]] bool applies(const Target<Lines>& target) const {
    return weighs_ && target.forecast != nullptr && target.forecast->is_set();
  }

  // The forecast is a complex Student's t, because its variance is estimated from few samples.
  [[nodiscard]] double ratio(Complex sample, double level, const Forecast& forecast) const {
    constexpr double kShape = 7;
    // Well below the association's largest weight, so that the ratio can be taken out again.
    constexpr double kMaxRatio = 1e5;
    if (std::isnan(level)) {
      return 1;
    }
    const double tail =
        1 / (1 + (std::norm(sample - forecast.mean) / (kShape * forecast.variance)));
    const double density = square(square(square(tail))) * std::norm(sample) / forecast.variance;
    const double value = density / clutter_.density(level);
    return value < kMaxRatio ? value : kMaxRatio;
  }

  bool is_in_use_;
  bool weighs_;
  PowerHistogram clutter_;
};

}  // namespace fatrack::tracking
