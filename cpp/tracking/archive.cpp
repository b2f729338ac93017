// The column names below are part of the saved format: changing one needs a new format version.
#include <algorithm>
#include <string_view>
#include <type_traits>

#include "common/require.hpp"
#include "tracking/memory.hpp"

namespace fatrack::tracking {
namespace {

constexpr const char* kDamaged = "the saved tracker's state is damaged";

class Writer {
 public:
  template <class Value>
  void number(std::string_view name, const Value& value) {
    auto column = columns.find(name);
    if (column == columns.end()) {
      column = columns.try_emplace(std::string(name)).first;
    }
    column->second.push_back(static_cast<double>(value));
  }
  void complex(std::string_view name, const Complex& value) {
    number(name, value.real());
    number(name, value.imag());
  }
  template <class List>
  void length(std::string_view name, const List& list, std::string_view /*items*/) {
    number(name, list.size());
  }

  Columns columns;
};

class Reader {
 public:
  explicit Reader(const Columns& columns) {
    for (const auto& [name, values] : columns) {
      left_[name] = values;
    }
  }
  template <class Value>
  void number(std::string_view name, Value& value) {
    std::span<const double>& left = left_[name];
    require(!left.empty(), kDamaged);
    const double read = left.front();
    left = left.subspan(1);
    if constexpr (std::is_floating_point_v<Value>) {
      value = read;
    } else {
      const double largest = sizeof(Value) == 8 ? 9e15 : (sizeof(Value) == 4 ? 2e9 : 2);
      require(read == std::floor(read) && read >= (sizeof(Value) == 1 ? 0 : -1) && read <= largest,
              kDamaged);
      value = static_cast<Value>(static_cast<std::int64_t>(read));
    }
  }
  void complex(std::string_view name, Complex& value) {
    double re = 0;
    double im = 0;
    number(name, re);
    number(name, im);
    value = {re, im};
  }
  // A list is no longer than the column of its items, so a false length cannot exhaust memory.
  template <class List>
  void length(std::string_view name, List& list, std::string_view items) {
    Index count = 0;
    number(name, count);
    require(count >= 0 && count <= std::ssize(left_[items]), kDamaged);
    list.resize(count);
  }
  [[nodiscard]] bool is_spent() const {
    return std::ranges::all_of(left_, [](const auto& entry) { return entry.second.empty(); });
  }

 private:
  std::map<std::string_view, std::span<const double>> left_;
};

template <class Archive, class List>
void visit_numbers(Archive& archive, std::string_view name, List& list) {
  for (auto& value : list) {
    archive.number(name, value);
  }
}

template <class Archive, class AnyScan>
void visit_scan(Archive& archive, AnyScan& scan) {
  archive.number("scan_time", scan.time);
  archive.number("scan_clutter_density", scan.clutter_density);
  archive.length("scan_sizes", scan.rows, "detection_row");
  archive.length("scan_sizes", scan.roles, "detection_role");
  archive.length("scan_sizes", scan.positions, "detection_position");
  archive.length("scan_sizes", scan.features, "detection_feature");
  visit_numbers(archive, "detection_row", scan.rows);
  visit_numbers(archive, "detection_role", scan.roles);
  visit_numbers(archive, "detection_position", scan.positions);
  for (auto& feature : scan.features) {
    archive.complex("detection_feature", feature);
  }
}

template <class Archive, class AnyTrack>
void visit_track(Archive& archive, AnyTrack& track) {
  archive.number("track_id", track.id);
  archive.number("track_born", track.born);
  archive.number("track_first", track.first);
  archive.number("track_settled", track.settled);
  archive.number("track_guided_until", track.guided_until);
  archive.number("track_pace", track.pace);
  archive.number("track_evidence", track.evidence);
  archive.number("track_ended", track.ended);
  archive.complex("track_augmented", track.augmented.value);
  archive.complex("track_augmented", track.augmented.rate);
  visit_numbers(archive, "track_augmented", track.augmented.covariance);
  archive.length("track_sizes", track.states, "step_state");
  archive.length("track_sizes", track.steps, "step_detection");
  archive.length("track_sizes", track.forecasts, "forecast_variance");
  visit_numbers(archive, "step_state", track.states);
  for (auto& step : track.steps) {
    archive.number("step_detection", step.detection);
    archive.number("step_probability", step.probability);
    archive.number("step_trust", step.trust);
    archive.number("step_feature_ratio", step.feature_ratio);
    archive.number("step_belief", step.belief);
    archive.number("step_score", step.score);
  }
  for (auto& forecast : track.forecasts) {
    archive.complex("forecast_fitted", forecast.fitted);
    archive.complex("forecast_mean", forecast.mean);
    archive.number("forecast_variance", forecast.variance);
  }
}

template <class Archive, class AnyMemory>
void visit(Archive& archive, AnyMemory& memory) {
  archive.number("known_tracks", memory.known_tracks);
  archive.number("first_scan", memory.first_scan);
  archive.number("final_scans", memory.final_scans);
  archive.number("next_id", memory.next_id);
  archive.number("next_row", memory.next_row);
  archive.length("scan_count", memory.scans, "scan_time");
  for (auto& scan : memory.scans) {
    visit_scan(archive, scan);
  }
  for (auto* group : memory.groups()) {
    archive.length("track_counts", *group, "track_id");
    for (auto& track : *group) {
      visit_track(archive, track);
    }
  }
  archive.number("clutter_scans", memory.clutter_density.scans);
  archive.number("clutter_count", memory.clutter_density.count);
  visit_numbers(archive, "clutter_mean", memory.clutter_density.mean);
  visit_numbers(archive, "clutter_scatter", memory.clutter_density.scatter);
  archive.number("clutter_feature_origin", memory.clutter_features.origin);
  archive.number("clutter_feature_total", memory.clutter_features.total);
  archive.number("clutter_feature_power", memory.clutter_features.power);
  archive.number("clutter_feature_unit", memory.clutter_features.unit);
  visit_numbers(archive, "clutter_feature_bins", memory.clutter_features.bins);
}

void check_track(const Memory& memory, const Track& track, Index stride, bool may_end) {
  const Index end = std::max<Index>(memory.end_scan(), 1);
  require(!track.steps.empty() && track.states.size() == track.steps.size() * stride &&
              track.first >= memory.first_scan && track.end() <= end &&
              (track.end() == end || (track.ended && may_end)),
          kDamaged);
  for (Index number = track.first; number < track.end(); ++number) {
    const Step& step = track.step(number);
    require(step.detection < (memory.scans.empty() ? 0 : memory.scan(number).size()) &&
                !std::isnan(step.score + step.trust + step.belief),
            kDamaged);
  }
}

}  // namespace

Columns save_memory(const Memory& memory) {
  Writer writer;
  visit(writer, memory);
  return std::move(writer.columns);
}

Memory load_memory(const Settings& settings, const Columns& columns) {
  Memory memory;
  Reader reader(columns);
  visit(reader, memory);
  require(reader.is_spent() && memory.first_scan >= 0 && memory.final_scans >= memory.first_scan &&
              memory.final_scans <= memory.end_scan() &&
              (memory.first_scan == 0 || !memory.scans.empty()),
          kDamaged);
  double previous = -kInfinity;
  for (Scan& scan : memory.scans) {
    require(
        scan.time > previous && scan.roles.size() == scan.rows.size() &&
            scan.features.size() == scan.rows.size() &&
            scan.positions.size() == scan.rows.size() * settings.model.measurement_size &&
            std::ranges::all_of(scan.positions, [](double value) { return std::isfinite(value); }),
        kDamaged);
    previous = scan.time;
    scan.index(settings.model, 1);
    if (settings.feature != FeatureModel::kNone) {
      memory.clutter_features.place(scan, 1);
    }
  }
  for (const Track& track : memory.tracks) {
    check_track(memory, track, state_stride(settings.model), true);
  }
  for (const std::vector<Track>& pool : memory.tentative) {
    for (const Track& track : pool) {
      require(!memory.scans.empty() && !std::isnan(track.evidence), kDamaged);
      check_track(memory, track, state_stride(settings.model), false);
    }
  }
  return memory;
}

}  // namespace fatrack::tracking
