#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <map>
#include <string>
#include <vector>

#include "tracking/clutter.hpp"
#include "tracking/track.hpp"

namespace fatrack::tracking {

// Everything that a run carries from one scan to the next.
struct Memory {
  bool known_tracks = false;  // given at the start: none is born, and none ends
  Index first_scan = 0;       // the number of scans.front()
  Index final_scans = 0;      // scans before this number have been reported
  std::int64_t next_id = 0;
  std::int64_t next_row = 0;
  std::deque<Scan> scans;
  std::vector<Track> tracks;                    // confirmed, by id
  std::array<std::vector<Track>, 2> tentative;  // for each Pace
  ClutterDensity clutter_density;
  ClutterFeatures clutter_features;

  [[nodiscard]] auto groups() { return std::array{&tracks, &tentative.front(), &tentative.back()}; }
  [[nodiscard]] auto groups() const {
    return std::array{&tracks, &tentative.front(), &tentative.back()};
  }
  [[nodiscard]] Index end_scan() const { return first_scan + std::ssize(scans); }
  // The first scan that re-filtering may change for this track.
  [[nodiscard]] Index first_open(const Track& track) const {
    return std::max({final_scans, track.first + 1, track.settled + 1});
  }
  [[nodiscard]] double step_seconds(Index number) const {
    return scan(number).time - scan(number - 1).time;
  }
  [[nodiscard]] Complex sample(const Track& track, Index number) const {
    const int detection = track.step(number).detection;
    return detection >= 0 ? scan(number).features[detection] : kMissing;
  }
  [[nodiscard]] Scan& scan(Index number) { return scans[number - first_scan]; }
  [[nodiscard]] const Scan& scan(Index number) const { return scans[number - first_scan]; }
};

// A run's memory as named columns of numbers, and back. Loading checks everything it reads.
using Columns = std::map<std::string, std::vector<double>, std::less<>>;
Columns save_memory(const Memory& memory);
Memory load_memory(const Settings& settings, const Columns& columns);

}  // namespace fatrack::tracking
