#pragma once

#include <map>
#include <optional>

#include "tracker/moves.hpp"

namespace fatrack::tracking {

// Raises the score of the confirmed tracks, by moves among their scans that are not yet reported.
// It looks only where the filter was in doubt. One object serves one scan.
class Hindsight {
 public:
  explicit Hindsight(Context& context) : context_(&context) {}

  // Until no move gains. It starts from all tracks, with their doubts before scan `end`; or from
  // those that share too few detections.
  void improve_all(Index end);
  void improve_crowded();
  // For a track that is about to get an id. Returns whether an old one has taken it over.
  bool link(Index young);

 private:
  using Agenda = std::vector<std::pair<Index, Doubts>>;
  // The scans whose doubts are taken up.
  struct Scope {
    Index begin = 0;
    Index end = 0;
    bool is_final = false;  // they are about to be, so new tracks are linked and extended too
  };
  // A track that may have lost its target, and the scan of its last detection.
  struct LooseEnd {
    Index track = 0;
    Index scan = 0;
  };

  [[nodiscard]] std::span<Track> tracks() const { return context_->store.tracks(); }
  void improve(std::vector<Index> pending, const Scope& scope);
  [[nodiscard]] Doubts doubts_of(Index m, const Scope& scope, bool is_first_round);
  [[nodiscard]] std::vector<Index> forerunners(Index young);
  [[nodiscard]] Index owner(Index number, int detection);
  [[nodiscard]] std::vector<Move> search(const Agenda& agenda) const;
  [[nodiscard]] bool is_still_free(const Move& move) const;
  void apply(Move& move);
  [[nodiscard]] double total_score(Index young) const;
  void learn();

  Context* context_;
  std::optional<std::vector<LooseEnd>> loose_ends_;
  std::map<Index, std::vector<int>> owners_;  // of a scan's detections
  std::vector<Index> born_;
  std::vector<Index> revived_;
  std::vector<double> gaps_;  // in seconds, of the targets that have come back
};

}  // namespace fatrack::tracking
