#pragma once

#include <algorithm>
#include <tuple>

#include "sensing/evidence_kind.hpp"

namespace fatrack::tracking {

// All the kinds of evidence that one sensor has, behind the calls of EvidenceKind.
template <class... Kinds>
class EvidenceList {
  // Calls task(kind, its place), where the place is a compile-time constant.
  template <class Self, class Task>
  static void each(Self& self, const Task& task) {
    [&]<size_t... K>(std::index_sequence<K...>) {
      (task(std::get<K>(self.kinds_), std::integral_constant<size_t, K>{}), ...);
    }(std::index_sequence_for<Kinds...>{});
  }

 public:
  using Notes = std::tuple<typename Kinds::Note...>;
  using Marks = std::tuple<typename Kinds::Marks...>;
  using Memory = std::tuple<typename Kinds::Memory...>;
  using Interval = std::tuple<typename Kinds::Memory::Interval...>;

  // See Target. The three notes may be one.
  struct Subject {
    Notes* notes = nullptr;
    const Notes* before = notes;
    const Notes* last_look = notes;
    Memory* memory = nullptr;
    const TrackFacts* track = nullptr;
    const Forecast* forecast = nullptr;
  };

  explicit EvidenceList(const EvidenceOptions& options) : kinds_(Kinds(options)...) {}

  template <class Kind>
  [[nodiscard]] const Kind& get() const {
    return std::get<Kind>(kinds_);
  }
  [[nodiscard]] bool is_in_use() const { return (get<Kinds>().is_in_use() || ...); }
  [[nodiscard]] bool has_memory() const {
    return ((Kinds::kHasMemory && get<Kinds>().is_in_use()) || ...);
  }

  [[nodiscard]] static Interval interval(double periods) {
    return {typename Kinds::Memory::Interval(periods)...};
  }
  void advance(const Interval& interval, Memory& memory) const {
    each(*this, [&](const auto&, auto k) { std::get<k>(memory).advance(std::get<k>(interval)); });
  }
  void remember(Complex sample, double probability, Memory& memory) const {
    each(*this, [&](const auto&, auto k) { std::get<k>(memory).update(sample, probability); });
  }

  void mark(const Scan& scan, int threads, Marks& marks) {
    each(*this, [&](auto& kind, auto k) { kind.mark(scan, threads, std::get<k>(marks)); });
  }
  void begin(const Subject& subject) const {
    each(*this, [&](const auto& kind, auto k) { kind.begin(target<k>(subject)); });
  }
  void predict(const Look& look, const Subject& subject) const {
    each(*this, [&](const auto& kind, auto k) { kind.predict(look, target<k>(subject)); });
  }
  void weigh(const Look& look, const Marks& marks, const Subject& subject,
             std::span<Edge> edges) const {
    each(*this, [&](const auto& kind, auto k) {
      kind.weigh(look, std::get<k>(marks), target<k>(subject), edges);
    });
    each(*this, [&](const auto& kind, auto k) { kind.temper(target<k>(subject), edges); });
  }
  void update(const Look& look, const Marks& marks, const Subject& subject,
              std::span<const Edge> edges) const {
    each(*this, [&](const auto& kind, auto k) {
      kind.update(look, std::get<k>(marks), target<k>(subject), edges);
    });
  }

  double learn_clutter(const Scan& scan, const Marks& marks, std::span<const double> unclaimed) {
    double sum = 0;
    each(*this, [&](auto& kind, auto k) {
      sum += kind.learn_clutter(scan, std::get<k>(marks), unclaimed);
    });
    return sum;
  }
  void learn_target(const Scan& scan, const Marks& marks, const Notes& notes, int detection,
                    Complex sample) {
    each(*this, [&](auto& kind, auto k) {
      kind.learn_target(scan, std::get<k>(marks), std::get<k>(notes), detection, sample);
    });
  }
  void report(const Scan& scan, const Notes& notes, Reading& reading) const {
    each(*this, [&](const auto& kind, auto k) { kind.report(scan, std::get<k>(notes), reading); });
  }

  // Each kind has sections of its own, so a new kind needs no new format. It is saved if any of the
  // sensors has it in use. each_list(visit), and the like, must visit every one in a fixed order.
  template <class EachList>
  static void archive(Archive& archive, const EachList& each_list) {
    each_saved(archive, "", each_list, [&](auto k) {
      each_list([&](EvidenceList& list) { std::get<k>(list.kinds_).archive(archive); });
    });
  }
  // For notes or for memories.
  template <class EachList, class EachOne>
  static void archive(Archive& archive, const std::string& whose, const EachList& each_list,
                      const EachOne& each_one) {
    each_saved(archive, whose + "_", each_list, [&](auto k) {
      each_one([&](auto& own) { std::get<decltype(k)::value>(own).archive(archive); });
    });
  }

 private:
  template <size_t K>
  static Target<std::tuple_element_t<K, std::tuple<Kinds...>>> target(const Subject& subject) {
    return {std::get<K>(*subject.notes),
            std::get<K>(*subject.before),
            std::get<K>(*subject.last_look),
            subject.memory == nullptr ? nullptr : &std::get<K>(*subject.memory),
            subject.track,
            subject.forecast};
  }

  template <class EachList, class Task>
  static void each_saved(Archive& archive, const std::string& prefix, const EachList& each_list,
                         const Task& task) {
    const auto one = [&]<class Kind>(std::type_identity<Kind>, auto k) {
      bool is_wanted = archive.is_reading();
      each_list([&](const EvidenceList& list) { is_wanted |= list.get<Kind>().is_in_use(); });
      if (is_wanted && archive.section(prefix + Kind::kName)) {
        task(k);
      }
    };
    [&]<size_t... K>(std::index_sequence<K...>) {
      (one(std::type_identity<Kinds>{}, std::integral_constant<size_t, K>{}), ...);
    }(std::index_sequence_for<Kinds...>{});
  }

  std::tuple<Kinds...> kinds_;
};

}  // namespace fatrack::tracking
