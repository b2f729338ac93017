#pragma once

#include "sensing/echo_filter.hpp"
#include "sensing/evidence_kind.hpp"

namespace fatrack::tracking {

// Static clutter is as coherent as any target. So an echo that stands still says nothing of a track
// that moves. `turn` is as in EchoFilter::mean_turn, and `speed` in noises a scan.
inline double static_clutter_chance(Complex turn, double speed) {
  // At this speed a track moves by its noise while a static echo's coherence builds up.
  constexpr double kMoving = 0.05;
  constexpr double kBin = 2 * kPi / kDopplerBins;
  // 1 for a Doppler that is surely 0, falling to 0 within a bin.
  const double standing_still =
      turn.real() > 0 ? std::min(4 * turn.real(), 1.0) *
                            std::clamp(2 - (2 * std::abs(turn.imag()) / kBin), 0.0, 1.0)
                      : 0;
  return standing_still * std::min(speed / kMoving, 1.0);
}

// An echo's phase follows from its last few samples.
class Coherence : public EvidenceKind {
 public:
  static constexpr const char* kName = "coherence";
  static constexpr bool kHasMemory = true;

  struct Note {
    double coherent = 0.5;  // the belief that this echo is
    Complex turn;           // see EchoFilter::mean_turn
    double speed = 0;       // how fast it has surely moved of late, in noises a scan

    void archive(Archive& archive) {
      archive.number("coherent", coherent, 0, 1);
      archive.any("turn", turn);
      archive.number("speed", speed, 0);
    }
  };
  using Memory = EchoFilter;

  explicit Coherence(const EvidenceOptions& options)
      : is_in_use_(options.feature == FeatureKind::kLines) {}

  [[nodiscard]] bool is_in_use() const { return is_in_use_; }

  void begin(const Target<Coherence>& target) const {
    if (target.memory != nullptr) {
      target.note = {coherent_share(), 0, 0};
    }
  }

  void predict(const Look& /*look*/, const Target<Coherence>& target) const {
    if (is_in_use_ && target.track != nullptr) {
      target.note = target.last_look;
      target.note.coherent = relax_belief(target.note.coherent, coherent_share());
    }
  }

  static void weigh(const Look& look, const Marks& /*marks*/, const Target<Coherence>& target,
                    std::span<Edge> edges) {
    if (target.memory == nullptr || !look.scan->has_features()) {
      return;
    }
    for (Edge& edge : edges) {
      const double ratio = target.memory->ratio(look.sample(edge.detection));
      edge.feature_ratio = edge.coherence_ratio =
          static_cast<float>(1 + (target.note.coherent * (ratio - 1)));
    }
  }

  static void temper(const Target<Coherence>& target, std::span<Edge> edges) {
    if (target.memory == nullptr || target.track == nullptr) {
      return;
    }
    const double kept = 1 - static_clutter_chance(target.note.turn, target.note.speed);
    if (kept == 1) {
      return;
    }
    for (Edge& edge : edges) {
      edge.feature_ratio = 1 + (kept * (edge.feature_ratio - 1));
      edge.coherence_ratio = static_cast<float>(1 + (kept * (edge.coherence_ratio - 1)));
    }
  }

  static void update(const Look& look, const Marks& /*marks*/, const Target<Coherence>& target,
                     std::span<const Edge> edges) {
    constexpr double kSpeedMemory = 0.97;
    // Going back, the belief is already that of the whole track.
    if (target.memory == nullptr || look.is_reversed) {
      return;
    }
    Note& note = target.note;
    if (look.scan->has_features()) {
      const double doubt = (1 - note.coherent) * reweighted_total(edges, without_features);
      note.coherent = std::clamp(1 - (doubt / reweighted_total(edges, without_lines)), 0.0, 1.0);
    }
    if (const TrackFacts* track = target.track) {
      note.turn = target.memory->mean_turn();
      note.speed *= kSpeedMemory;
      const ConstGaussian state = track->state;
      const double scale = look.scan->period / track->deviation;
      for (int k = track->axes; k < 2 * track->axes; ++k) {
        const double spread = std::sqrt(state.covariance()[Index{k} * (state.size() + 1)]);
        note.speed = std::max(note.speed, scale * (std::abs(state.mean()[k]) - spread));
      }
    }
  }

  double learn_clutter(const Scan& /*scan*/, const Marks& /*marks*/,
                       std::span<const double> /*unclaimed*/) {
    samples_ *= kSceneMemory;
    coherent_ *= kSceneMemory;
    return 0;
  }

  void learn_target(const Scan& /*scan*/, const Marks& /*marks*/, const Note& note,
                    int /*detection*/, Complex sample) {
    if (is_present(sample)) {
      samples_ += 1;
      coherent_ += note.coherent;
    }
  }

  static void report(const Scan& scan, const Note& note, Reading& reading) {
    // An echo counts as coherent above this belief, and has a Doppler if the bins agree this well.
    constexpr double kSurelyCoherent = 0.9;
    constexpr double kLeastAgreement = 0.5;
    if (note.coherent > 0.5 && std::norm(note.turn) > square(kLeastAgreement)) {
      reading.doppler = std::arg(note.turn) / (2 * kPi * scan.period);
    }
    reading.feature_used |= note.coherent > kSurelyCoherent;
  }

  void archive(Archive& archive) {
    archive.number("samples", samples_, 0);
    archive.number("coherent", coherent_, 0);
  }

 private:
  [[nodiscard]] double coherent_share() const { return learnt_share(coherent_, samples_); }

  bool is_in_use_;
  double samples_ = 0;
  double coherent_ = 0;
};

}  // namespace fatrack::tracking
