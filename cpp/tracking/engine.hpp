#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "tracking/hindsight.hpp"
#include "tracking/life_cycle.hpp"
#include "tracking/memory.hpp"
#include "tracking/sweep.hpp"

namespace fatrack::tracking {

// One track's estimates on their way out, with an entry and a state for each scan.
struct Piece {
  struct Entry {
    std::int64_t row = -1;
    double time = 0;
    Complex sample;
    Complex feature;
    bool feature_used = false;
  };
  std::int64_t id = 0;
  std::vector<Entry> entries;
  std::vector<double> states;
};
using Report = std::vector<Piece>;

// The one tracker. It holds a window of scans; the caller decides when to fit features, re-filter
// and move on.
class Engine {
 public:
  explicit Engine(Settings settings);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  Engine(Engine&&) = delete;
  Engine& operator=(Engine&&) = delete;
  ~Engine() = default;

  [[nodiscard]] const Settings& settings() const { return settings_; }
  [[nodiscard]] const Memory& memory() const { return memory_; }
  void restore(Memory memory) { memory_ = std::move(memory); }

  // The tracks to keep, as they stand at the first scan, whose detections they leave alone.
  void set_known_tracks(std::span<const double> means, std::span<const double> covariances);
  // Scan k holds rows starts[k] to starts[k + 1].
  void add_scans(std::span<const double> times, std::span<const std::int64_t> starts,
                 std::span<const double> positions, std::span<const Complex> features);

  // Rows are the confirmed tracks, columns the scans held.
  void read_samples(std::span<Complex> samples, std::span<double> trust,
                    std::span<Complex> fitted) const;
  // Rows as above; there may be more columns than scans, or none.
  void set_forecasts(Index columns, std::span<const Complex> fitted, std::span<const Complex> mean,
                     std::span<const double> variance);
  // Filters the scans not yet reported again. Returns how many choices of detection changed.
  Index refilter();
  // See find_lost_targets.
  void rescue() { find_lost_targets(settings_, memory_); }

  // Reports the scans before `end`, and drops those before `keep`.
  void finalise(Index end, Index keep, Report& report);
  // Cuts off the coasting ends of tracks, and reports all that is left.
  void finish(Report& report);
  void report_newest(Report& report) const;

 private:
  void add_scan(Scan sorted);
  Index filter_scan(Index number);
  [[nodiscard]] Piece piece_of(const Track& track, Index begin, Index end) const;

  Settings settings_;
  Index stride_;
  Memory memory_;
  Sweep sweep_;
  LifeCycle life_cycle_;
  std::vector<Track*> active_;
  std::vector<double> unclaimed_;
  bool forecasts_changed_ = false;
};

}  // namespace fatrack::tracking
