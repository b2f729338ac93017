#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "tracking/life_cycle.hpp"
#include "tracking/sweep.hpp"

namespace fatrack::tracking {

// Everything that a run carries from one scan to the next.
struct Memory {
  bool known_tracks = false;  // given at the start: none is born, and none ends
  Index first_scan = 0;       // the number of scans.front()
  Index final_scans = 0;      // scans before this number have been reported
  std::int64_t next_id = 0;
  std::int64_t next_row = 0;
  std::deque<Scan> scans;
  std::vector<Track> tracks;  // confirmed, by id
  std::vector<Track> tentative;
  ClutterDensity clutter_density;
  ClutterFeatures clutter_features;

  [[nodiscard]] Index end_scan() const { return first_scan + std::ssize(scans); }
  [[nodiscard]] Scan& scan(Index number) { return scans[number - first_scan]; }
  [[nodiscard]] const Scan& scan(Index number) const { return scans[number - first_scan]; }
};

// Estimates on their way out, one entry for each track and scan.
struct Report {
  struct Entry {
    std::int64_t id = 0;
    std::int64_t row = -1;
    double time = 0;
    Complex sample;
    Complex feature;
    bool feature_used = false;
  };
  std::vector<Entry> entries;
  std::vector<double> states;
};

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
  // `features` may be empty.
  void add_scan(double time, std::span<const double> positions, std::span<const Complex> features);

  // Rows are the confirmed tracks, columns the scans held.
  void read_samples(std::span<Complex> samples, std::span<double> trust, std::span<Complex> fitted) const;
  // Rows as above; there may be more columns than scans, or none.
  void set_forecasts(Index columns, std::span<const Complex> fitted, std::span<const Complex> mean,
                     std::span<const double> variance);
  // Filters the scans not yet reported again. Returns how many choices of detection changed.
  Index refilter();

  // Reports the scans before `end`, and drops those before `keep`.
  void finalise(Index end, Index keep, Report& report);
  // Cuts off the coasting ends of tracks, and reports all that is left.
  void finish(Report& report);
  void report_newest(Report& report) const;

 private:
  void filter_scan(Index number);
  void manage_tracks(Index number);
  void confirm(Track& track, Index number);
  void report_step(const Track& track, Index number, Report& report) const;
  [[nodiscard]] Complex sample_of(const Track& track, Index number) const;

  Settings settings_;
  Index stride_;
  Memory memory_;
  Sweep sweep_;
  Initiator initiator_;
  std::vector<Track*> active_;
  std::vector<double> unclaimed_;
  std::vector<int> choices_;
};

// A run's memory as named columns of numbers, and back. Loading checks everything it reads.
using Columns = std::map<std::string, std::vector<double>, std::less<>>;
Columns save_memory(const Memory& memory);
Memory load_memory(const Settings& settings, const Columns& columns);

}  // namespace fatrack::tracking
