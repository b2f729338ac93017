// The store's saved form. Reading checks every index, so a damaged file cannot reach outside a
// list.
#include "tracker/track_store.hpp"

namespace fatrack::tracking {
namespace {

void archive_piece(Archive& archive, Piece& piece, Index state_length, Index sensors) {
  archive.size("withheld_count", piece.entries, "withheld_time");
  for (Piece::Entry& entry : piece.entries) {
    archive.number("withheld_row", entry.row, -1);
    archive.number("withheld_time", entry.time);
    archive.number("withheld_existence", entry.existence, 0, 1);
    archive.any("withheld_doppler", entry.reading.doppler);
    archive.any("withheld_range", entry.range);
    archive.any("withheld_sample", entry.sample);
    archive.any("withheld_feature", entry.feature);
    archive.number("withheld_feature_used", entry.reading.feature_used, 0, 1);
    archive.number("withheld_sensor", entry.sensor, 0, sensors - 1);
    for (double& value : entry.site) {
      archive.number("withheld_site", value);
    }
    archive_cloud(archive, entry.cloud);
  }
  piece.states.resize(piece.entries.size() * state_length);
  for (double& value : piece.states) {
    archive.any("withheld_state", value);
  }
}

void archive_step(Archive& archive, Step& step) {
  archive.number("scans_missed", step.scans_missed, 0, 2e9);
  archive.number("looks_missed", step.looks_missed, 0, 2e9);
  step.presence.archive(archive);
  archive_cloud(archive, step.cloud);
}

void archive_pose(Archive& archive, Pose& pose) {
  for (Vector3* vector : {&pose.position, &pose.velocity}) {
    for (double& value : *vector) {
      archive.number("pose", value);
    }
  }
  archive.number("pose", pose.heading);
}

}  // namespace

void TrackStore::archive_scans(Archive& archive, const FilterFor& filter_for) {
  archive.check(archive.section("scan"));
  archive.size("count", slots_, "time");
  double previous = -kInfinity;
  for (Newest& look : looks_) {
    archive.number("look", look.scan, -1, end_scan() - 1);
    archive.number("look_tick", look.tick, -1);
    archive.number("look_time", look.time);
  }
  Index place = first_scan_;
  for (auto& [record, holds] : slots_) {
    archive.number("sensor", record.scan.sensor, 0, std::ssize(looks_) - 1);
    archive.number("last_look", record.last_look, -1, place++ - 1);
    archive.number("tick", record.tick, 0);
    archive.number("seconds_unseen", record.seconds_unseen, 0);
    archive_pose(archive, record.scan.pose);
    if (archive.is_reading()) {
      record.filter = filter_for(record.scan);
    }
    record.scan.archive(archive, record.filter->sensor());
    archive.check(record.scan.time >= std::exchange(previous, record.scan.time));
    holds.resize(record.scan.size());
    record.background.resize(record.scan.size(), 1);
    record.links.resize(record.scan.size());
    for (Index k = 0; k < record.scan.size(); ++k) {
      archive.number("hold", holds[k], 0, 2);
      archive.any("background", record.background[k]);
      archive.number("link_scans_back", record.links[k].scans_back, 0, 2e9);
      archive.number("link_detection", record.links[k].detection, -1, kMaxDetections);
      archive.number("link_is_first", record.links[k].is_first, 0, 1);
    }
  }
  for (Index number = first_scan_; number < end_scan(); ++number) {
    for (const Link& link : record(number).links) {
      const Index earlier = number - link.scans_back;
      archive.check(link.scans_back == 0 || earlier < first_scan_ ||
                    (link.detection >= 0 && link.detection < scan(earlier).size()));
    }
  }
}

void TrackStore::archive_track(Archive& archive, Track& track) {
  const Index end = std::max<Index>(end_scan(), has_known_tracks_ ? 1 : 0);
  track.shape_ = shape_;
  archive.number("id", track.id_, has_known_tracks_ ? 0 : -1, next_id_ - 1);
  archive.number("first", track.first_, first_scan_, has_known_tracks_ ? first_scan_ : end);
  archive.number("settled", track.settled_, 0, end - 1);
  archive.number("guided_until", track.guided_until, 0);
  archive.number("reported_from", track.reported_from, 0);
  archive.number("is_new", track.is_new, 0, has_known_tracks_ ? 0 : 1);
  archive.number("has_ended", track.has_ended_, 0, has_known_tracks_ ? 0 : 1);
  Index length = track.length_;
  archive.number("size", length, 1, end - track.first_);
  archive.check(track.has_ended_ || track.first_ + length == end);
  track.set_span(track.first_, track.first_ + length);
  for (Index number = track.first_; number < track.end(); ++number) {
    for (double& value : track.state(number).values()) {
      archive.any("state", value);
    }
    Step& step = track.step(number);
    archive.number("detection", step.assignment_.detection, -1,
                   slots_.empty() ? -1 : scan(number).size() - 1);
    archive.number("probability", step.assignment_.probability, 0);
    archive.number("trust", step.assignment_.trust, 0);
    archive.number("feature_ratio", step.assignment_.feature_ratio, 0);
    archive_step(archive, step);
  }
  archive.size("earlier_count", track.earlier_, "absence");
  archive.check(track.earlier_.empty() || track.earlier_.size() == looks_.size());
  for (Step& step : track.earlier_) {
    archive_step(archive, step);
  }
  track.forecasts.archive(archive, std::ssize(looks_));
  archive_piece(archive, track.withheld, shape_.length(), std::ssize(looks_));
}

void TrackStore::archive(Archive& archive, const FilterFor& filter_for) {
  archive.check(archive.section("store"));
  archive.number("has_known_tracks", has_known_tracks_, 0, 1);
  archive.number("first_scan", first_scan_, 0);
  archive.number("window_start", window_start_, first_scan_,
                 has_known_tracks_ ? first_scan_ : Archive::kLargest);
  archive.number("first_open_scan", first_open_scan_, window_start_ > 0 ? window_start_ + 1 : 0);
  archive.number("next_id", next_id_, 0);
  archive.number("next_row", next_row_, 0);
  archive_scans(archive, filter_for);
  archive.check(first_open_scan_ <= end_scan());
  archive.check(archive.section("track"));
  archive.size("count", tracks_, "id");
  for (Track& track : tracks_) {
    archive_track(archive, track);
  }
  if (archive.section("cloud_centre")) {
    each_step([&](Step& step) { archive_centre(archive, step.cloud); });
  }
  if (archive.section("resident")) {
    for (Slot& own : slots_) {
      archive.number("share", own.record.residents, 0);
    }
  }
  if (archive.section("cloud")) {
    each_step([&](Step& step) { archive_gain(archive, step.cloud); });
  }
  if (archive.section("cloud_nature")) {
    each_step([&](Step& step) { archive_nature(archive, step.cloud); });
  }
  if (archive.section("agility")) {
    each_step([&](Step& step) {
      for (int mode = 0; mode < shape_.modes; ++mode) {
        archive.number("draws", step.agility.draws[mode], 0, 1e30);
      }
    });
  }
  const auto each_assignment = [&](const auto& visit) {
    for (Track& track : tracks_) {
      for (Index number = track.first_; number < track.end(); ++number) {
        visit(track.step(number).assignment_, slots_.empty() ? -1 : scan(number).size() - 1);
      }
    }
  };
  if (archive.section("doubt")) {
    each_assignment([&](Assignment& own, Index last) {
      archive.number("rival", own.rival, -1, last);
      archive.number("rival_share", own.rival_share, 0, 1);
      archive.number("overlap", own.overlap, 0, 1);
      archive.number("may_be_newcomer", own.may_be_newcomer, 0, 1);
      archive.number("follows_stop", own.follows_stop, 0, 1);
    });
  }
  if (archive.section("unnamed")) {
    each_assignment([&](Assignment& own, Index last) {
      archive.number("detection", own.unnamed, -1, last);
      archive.number("probability", own.unnamed_probability, 0, 2);
    });
  }
}

}  // namespace fatrack::tracking
