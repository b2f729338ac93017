#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "tracker/cloud_update.hpp"
#include "tracker/initiator.hpp"
#include "tracker/registration.hpp"
#include "tracker/report.hpp"
#include "tracker/scan_update.hpp"

namespace fatrack::tracking {

// Scan k holds the rows from starts[k] to starts[k + 1]. The lists that may be empty are marked.
struct ScanBatch {
  static constexpr Index kPoseLength = 7;

  std::span<const double> times;
  std::span<const std::int64_t> starts;
  std::span<const double> positions;
  Index width = 1;  // of a row of positions
  std::span<const Complex> features;
  std::span<const bool> is_inferred;  // from a gap in time
  std::span<const double> periods;
  double pace = kNaN;                     // see Scan; NaN: each scan's period
  std::span<const std::int64_t> sensors;  // or none, for the first
  std::span<const double> poses;          // packed; or none, for those of the settings
  std::span<const double> details;        // packed; or none
  std::span<const std::int64_t> rows;     // or none, to count on
  std::span<const double> attributes;     // a column for each of the options' names; or none
};

// One sensor's newest evenly spaced scans in the window.
struct Series {
  int sensor = 0;
  Index first_scan = 0;
  Index first_tick = 0;
  Index ticks = 0;
  double start = 0;  // in seconds
  double end = 0;
  bool is_cut = false;  // by an uneven gap
};

// Tables with a row for each confirmed track, and a column for each tick of a series.
struct WindowSamples {
  std::span<std::int64_t> ids;
  std::span<Complex> samples;
  std::span<double> trust;
  std::span<Complex> fitted;
};
// The same, with any number of columns: more than there are scans, or none.
struct WindowForecasts {
  Index columns = 0;
  std::span<const Complex> fitted;
  std::span<const Complex> mean;
  std::span<const double> variance;
};

// The one tracker. It holds a window of scans; the caller decides when to fit features, re-filter
// and move on.
class Engine {
 public:
  explicit Engine(TrackerOptions options);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  Engine(Engine&&) = delete;
  Engine& operator=(Engine&&) = delete;
  ~Engine() = default;

  [[nodiscard]] const Context& context() const { return context_; }
  [[nodiscard]] Index confirmed_tracks() const;
  [[nodiscard]] std::vector<LearntOffset> offsets() const { return registration_.offsets(); }

  // The tracks to keep, as they stand at the first scan, whose detections they leave alone.
  void set_known_tracks(std::span<const double> means, std::span<const double> covariances);
  void add_scans(const ScanBatch& batch);

  // Takes up the doubts before scan `end`, and returns whether a track changed. See Hindsight.
  bool improve(Index end);
  [[nodiscard]] Series series(int sensor) const;
  void read_samples(const Series& series, const WindowSamples& window);
  void set_forecasts(const Series& series, const WindowForecasts& window);
  // Starts to filter the open scans again, and does about a quarter of them. Whatever next changes
  // the engine does the rest first. Until then the newest states are the old ones.
  // Clouds are not filtered again: their forecasts serve the scans to come.
  void begin_refilter();
  // Returns how many choices of detection changed.
  Index finish_refilter();

  // Reports the scans before `end`, and drops those before `keep`.
  void finalise(Index end, Index keep, Report& report);
  void finish(Report& report);

  // Reading needs a new engine.
  void archive(Archive& archive);

 private:
  void check(const ScanBatch& batch) const;
  void fill(const ScanBatch& batch, Index k, std::int64_t first_row, Scan& scan) const;
  void add_scan(Scan scan);
  void prepare(Index number);
  void follow_points();
  void describe_background(ScanRecord& record);
  void learn_background(const ScanRecord& record);
  void learn_persistence();
  [[nodiscard]] bool learns_background() const;
  [[nodiscard]] bool may_be_outage(const Scan& scan) const;
  void refilter_until(Index end);
  std::span<Track* const> confirmed();

  Context context_;
  ScanUpdate update_;
  Initiator initiator_;
  CloudUpdate clouds_;
  Registration registration_;
  std::vector<double> unclaimed_;
  std::vector<Track*> confirmed_;
  bool needs_refilter_ = false;
  std::optional<Index> next_to_refilter_;
  Index choices_changed_ = 0;
};

}  // namespace fatrack::tracking
