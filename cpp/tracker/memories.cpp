#include "tracker/memories.hpp"

namespace fatrack::tracking {

namespace {

void take_sample(const Context& context, const Track& track, Index number,
                 Evidence::Memory& memory) {
  const Evidence& evidence = context.channel(number).evidence;
  if (const Assignment& taken = track.step(number).assignment(); taken.detection >= 0) {
    evidence.remember(context.store.sample(track, number), taken.probability, memory);
  } else if (taken.unnamed >= 0) {
    evidence.remember(context.store.scan(number).feature(taken.unnamed), taken.unnamed_probability,
                      memory);
  }
}

void catch_up(const Context& context, const Track& track, Index sensor, Index last, MemoryAt& at) {
  for (Index number = std::max(at.scan + 1, track.first()); number <= last; ++number) {
    if (const ScanRecord& record = context.store.record(number); record.scan.sensor == sensor) {
      context.channels[sensor].evidence.advance(record.interval, at.memory);
      take_sample(context, track, number, at.memory);
      at.scan = number;
    }
  }
}

void archive_attributes(Context& context, Archive& archive) {
  TrackStore& store = context.store;
  const std::vector<std::string>& names = context.options.evidence.attributes;
  for (Index column = 0; column < std::ssize(names); ++column) {
    if ((archive.is_reading() || context.has_evidence) &&
        archive.section("attribute_" + names[column])) {
      for (Index number = store.first_scan(); number < store.end_scan(); ++number) {
        store.record(number).scan.archive_attribute(archive, column);
      }
      for (Track& track : store.tracks()) {
        for (Piece::Entry& entry : track.withheld.entries) {
          archive.any("withheld", entry.reading.attributes[column]);
        }
      }
    }
  }
}

}  // namespace

TrackSubject::TrackSubject(const Context& context, const Pairing& pairing, Track& track,
                           Index number, const Tails& tails)
    : context_(&context),
      pairing_(&pairing),
      track_(&track),
      number_(number),
      facts_{.tails = &tails, .state = track.state(number).mode(0)} {
  if (!context.has_evidence) {
    return;
  }
  const Step& last_look = context.store.last_look(track, number);
  facts_.visible = last_look.presence.visible;
  facts_.axes = context.motion.axes();
  facts_.deviation = context.deviation;
  subject_ = {.notes = &track.step(number).notes,
              .before = &track.step(number - 1).notes,
              .last_look = &last_look.notes,
              .track = &facts_,
              .forecast = pairing.record().forecast_of(track)};
  if (context.has_memory) {
    if (track.memories.empty()) {
      track.memories.resize(context.channels.size());
    }
    subject_.memory = &track.memories[pairing.record().scan.sensor].running.memory;
  }
}

const Subject& TrackSubject::predict() {
  if (context_->has_memory) {
    const ScanRecord& record = pairing_->record();
    auto& [running, settled] = track_->memories[record.scan.sensor];
    if (running.scan != record.last_look) {
      running = settled;
      catch_up(*context_, *track_, record.scan.sensor, number_ - 1, running);
    }
    pairing_->advance(running.memory);
    running.scan = number_;
  }
  pairing_->predict(subject_);
  return subject_;
}

void TrackSubject::update(std::span<const Edge> edges) {
  if (subject_.memory != nullptr) {
    take_sample(*context_, *track_, number_, *subject_.memory);
  }
  pairing_->update(subject_, edges);
}

void settle_memories(Context& context, Index end) {
  for_each_track(context.store.tracks(), context.options.threads, [&](Track& track, Index) {
    track.memories.resize(context.channels.size());
    for (Index sensor = 0; sensor < std::ssize(context.channels); ++sensor) {
      catch_up(context, track, sensor, std::min(end, track.end()) - 1,
               track.memories[sensor].settled);
    }
  });
}

void learn_evidence(Context& context) {
  const Index number = context.store.end_scan() - 1;
  const ScanRecord& record = context.store.record(number);
  for (const Track& track : context.store.tracks()) {
    if (!track.is_confirmed() || !track.spans(number) || track.newest().detection() < 0) {
      continue;
    }
    const Complex sample = context.store.sample(track, number);
    context.channel(number).evidence.learn_target(record.scan, record.marks, track.newest().notes,
                                                  track.newest().detection(), sample);
    if (context.has_memory && is_present(sample)) {
      context.samples_taken += 1;
      context.most_evidence = std::max(context.most_evidence, track.feature_evidence);
    }
  }
}

void archive_evidence(Context& context, Archive& archive) {
  TrackStore& store = context.store;
  archive_attributes(context, archive);
  Evidence::archive(archive, context.each_evidence());
  for (const Channel& channel : context.channels) {
    context.has_evidence |= channel.evidence.is_in_use();
  }
  Evidence::archive(archive, "track", context.each_evidence(), [&](const auto& visit) {
    store.each_step([&](Step& step) { visit(step.notes); });
  });
  if (!context.has_memory || !archive.section("echo")) {
    return;
  }
  const auto each_memory = [&](const auto& visit) {
    for (Track& track : store.tracks()) {
      track.memories.resize(context.channels.size());
      for (Memories& own : track.memories) {
        visit(own.running);
        visit(own.settled);
      }
    }
  };
  archive.number("samples", context.samples_taken, 0);
  archive.number("most_evidence", context.most_evidence, 0);
  for (Track& track : store.tracks()) {
    archive.number("evidence", track.feature_evidence, 0);
  }
  each_memory([&](MemoryAt& at) { archive.number("scan", at.scan, -1); });
  Evidence::archive(archive, "track_memory", context.each_evidence(), [&](const auto& visit) {
    each_memory([&](MemoryAt& at) { visit(at.memory); });
  });
}

}  // namespace fatrack::tracking
