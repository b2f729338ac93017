#include "bindings/tables.hpp"

#include "common/parallel.hpp"

namespace fatrack::bindings {
namespace {

using tracking::Piece;

template <class Value>
struct Column {
  Column(std::initializer_list<Index> shape)
      : array(std::vector(shape)), values(array.mutable_data()) {}

  Array<Value> array;
  Value* values;
};

// Each state's extent and returns a scan, and pairs of a state's place and one of its input rows.
void add_clouds(const std::vector<const Piece*>& pieces, Index count, Index axes,
                const py::dict& table) {
  Array<double> extents({count, axes, axes});
  Array<double> returns(count);
  std::vector<std::int64_t> members;
  std::ranges::fill(mutable_view(extents), kNaN);
  Index place = 0;
  for (const Piece* piece : pieces) {
    for (const Piece::Entry& entry : piece->entries) {
      returns.mutable_at(place) = entry.cloud ? entry.cloud->rate() : kNaN;
      for (Index k = 0; entry.cloud && k < axes * axes; ++k) {
        extents.mutable_at(place, k / axes, k % axes) =
            entry.cloud->extent[(3 * (k / axes)) + (k % axes)];
      }
      for (size_t k = 0; entry.cloud && k < entry.cloud->rows.size(); ++k) {
        members.insert(members.end(), {place, entry.cloud->rows[k]});
      }
      ++place;
    }
  }
  table["extent"] = extents;
  table["returns"] = returns;
  table["members"] = Array<std::int64_t>({std::ssize(members) / 2, Index{2}}, members.data());
}

py::dict columns_of(const std::vector<const Piece*>& pieces, const tracking::Context& context) {
  using namespace py::literals;
  constexpr Index kWorthAThread = 256;
  const tracking::MixtureShape shape = context.shape;
  std::vector<Index> first_rows;
  first_rows.reserve(pieces.size());
  Index count = 0;
  for (const Piece* piece : pieces) {
    first_rows.push_back(std::exchange(count, count + std::ssize(piece->entries)));
  }
  const Moments moments(count, context.motion);
  Column<double> times{count};
  Column<double> existence{count};
  Column<double> doppler{count};
  Column<double> ranges{count};
  Column<std::int64_t> rows{count};
  Column<std::int64_t> sensors{count};
  Column<double> sites{count, Index{3}};
  Column<Complex> features{count};
  Column<Complex> samples{count};
  Column<bool> used{count};
  const Index width = std::ssize(context.options.evidence.attributes);
  Column<double> attributes{count, width};
  // The smoother needs each mode's state; with one mode and no wander, those are the moments.
  const bool has_mixtures = shape.modes > 1 || context.motion.wanders();
  Column<double> mixtures{count, has_mixtures ? shape.length() : 0};
  parallel_for(
      std::ssize(pieces), kWorthAThread, context.options.threads, [&](Index begin, Index end, int) {
        for (Index k = begin; k < end; ++k) {
          if (k + 1 < end) {
            prefetch(pieces[k + 1]->states.data(), std::ssize(pieces[k + 1]->states));
            prefetch(pieces[k + 1]->entries.data(), std::ssize(pieces[k + 1]->entries));
          }
          Index row = first_rows[k];
          moments.set(row, pieces[k]->states);
          if (has_mixtures) {
            std::ranges::copy(pieces[k]->states, mixtures.values + (row * shape.length()));
          }
          for (const Piece::Entry& entry : pieces[k]->entries) {
            times.values[row] = entry.time;
            existence.values[row] = entry.existence;
            doppler.values[row] = entry.reading.doppler;
            ranges.values[row] = entry.range;
            rows.values[row] = entry.row;
            sensors.values[row] = entry.sensor;
            std::ranges::copy(entry.site, sites.values + (3 * row));
            std::copy_n(entry.reading.attributes.begin(), width, attributes.values + (width * row));
            features.values[row] = entry.feature;
            samples.values[row] = entry.sample;
            used.values[row++] = entry.reading.feature_used;
          }
        }
      });
  py::dict table(
      "time"_a = times.array, "mean"_a = moments.means, "covariance"_a = moments.covariances,
      "detection"_a = rows.array, "feature"_a = features.array, "sample"_a = samples.array,
      "feature_used"_a = used.array, "existence"_a = existence.array, "doppler"_a = doppler.array,
      "range"_a = ranges.array, "mixture"_a = mixtures.array, "sensor"_a = sensors.array,
      "site"_a = sites.array, "attribute"_a = attributes.array);
  if (context.has_clouds()) {
    add_clouds(pieces, count, context.motion.axes(), table);
  }
  return table;
}

}  // namespace

py::dict to_table(tracking::Report report, const tracking::Context& context) {
  std::erase_if(report, [](const Piece& piece) { return piece.entries.empty(); });
  std::vector<std::pair<std::int64_t, const Piece*>> sorted;
  for (const Piece& piece : report) {
    sorted.emplace_back(piece.id, &piece);
  }
  std::ranges::sort(sorted);
  std::vector<const Piece*> pieces;
  py::list ids;
  py::list starts;
  Index count = 0;
  for (const auto& [id, piece] : sorted) {
    if (pieces.empty() || id != pieces.back()->id) {
      ids.append(id);
      starts.append(count);
    }
    pieces.push_back(piece);
    count += std::ssize(piece->entries);
  }
  starts.append(count);
  py::dict table = columns_of(pieces, context);
  table["ids"] = ids;
  table["starts"] = starts;
  return table;
}

py::dict to_table(const tracking::Snapshot& newest, const tracking::Context& context) {
  py::dict table = columns_of({&newest.all}, context);
  table["ids"] = Array<std::int64_t>(std::ssize(newest.ids), newest.ids.data()).attr("tolist")();
  table["starts"] = py::module_::import("builtins").attr("range")(newest.ids.size() + 1);
  return table;
}

}  // namespace fatrack::bindings
