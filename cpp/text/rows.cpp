#include "text/rows.hpp"

#include <algorithm>
#include <numeric>
#include <optional>
#include <type_traits>

#include "common/parallel.hpp"
#include "text/cells.hpp"

namespace fatrack::text {
namespace {

constexpr size_t kPieceBytes = size_t{1} << 18;

// In rising order: a line is what the last of its cells in this order is.
enum class Found : std::uint8_t { kBlank, kUnread, kValue, kOdd };

size_t find_or_end(std::string_view text, char wanted, size_t from = 0) {
  return std::min(text.find(wanted, from), text.size());
}

class LineReader {
 public:
  LineReader(const Format& format, std::span<const Column> columns)
      : format_(&format), columns_(columns) {}

  [[nodiscard]] Found read(std::string_view line, Index row) const {
    if (const auto first = std::ranges::find_if(
            line, [](char letter) { return letter != ' ' && letter != '\t' && letter != '"'; });
        first != line.end() && (*first == '#' || *first == '%' || *first == '/')) {
      return Found::kOdd;  // most likely a comment
    }
    if (line.find('\r') != std::string_view::npos) {
      return Found::kOdd;  // several lines, in truth
    }
    Found found = Found::kBlank;
    for (const Column& column : columns_) {
      take_padding(line);
      found = std::max(
          found, std::visit([&](const auto& place) { return take(line, place, row); }, column));
    }
    take_padding(line);
    return line.empty() ? found : Found::kOdd;
  }

 private:
  [[nodiscard]] bool is_padding(char letter) const {
    return letter == ' ' || (letter == '\t' && format_->separator == ' ');
  }

  void take_padding(std::string_view& rest) const {
    while (!rest.empty() && is_padding(rest.front())) {
      rest.remove_prefix(1);
    }
  }

  // Takes its separator too. Nothing, if quotes do anything but enclose the whole cell.
  std::optional<std::string_view> take_cell(std::string_view& rest) const {
    const bool quoted = rest.starts_with('"');
    const size_t closing = quoted ? rest.find('"', 1) : 0;
    if (closing == std::string_view::npos) {
      return std::nullopt;
    }
    const size_t end = format_->separator == ' '
                           ? std::find_if(rest.begin() + closing, rest.end(),
                                          [&](char letter) { return is_padding(letter); }) -
                                 rest.begin()
                           : find_or_end(rest, format_->separator, closing);
    if (quoted && end != closing + 1) {
      return std::nullopt;
    }
    const std::string_view cell = quoted ? rest.substr(1, closing - 1) : rest.substr(0, end);
    rest.remove_prefix(std::min(end + 1, rest.size()));
    return cell;
  }

  [[nodiscard]] bool is_blank(std::string_view cell) const {
    return cell.empty() || std::ranges::find(format_->blanks, cell) != format_->blanks.end();
  }

  Found take(std::string_view& rest, Skipped /*place*/, Index /*row*/) const {
    const auto cell = take_cell(rest);
    if (!cell) {
      return Found::kOdd;
    }
    return cell->empty() ? Found::kBlank : Found::kUnread;
  }

  Found take(std::string_view& rest, const Words& words, Index row) const {
    const auto cell = take_cell(rest);
    if (!cell) {
      return Found::kOdd;
    }
    words.cells[row] = words.knows_blanks && is_blank(*cell) ? std::string_view() : *cell;
    return words.cells[row].empty() ? Found::kBlank : Found::kValue;
  }

  template <class Value>
  Found take(std::string_view& rest, std::span<Value> values, Index row) const {
    // Most numbers end at a separator, which then needs no search. That fails if a number could
    // hold the separator: a comma, or the spaces in 1 + 2i.
    const bool may_hold_it = format_->separator == format_->decimal ||
                             (format_->separator == ' ' && std::is_same_v<Value, Complex>);
    if (std::string_view after = rest; !may_hold_it &&
                                       take_number(after, format_->decimal, values[row]) &&
                                       (after.empty() || after.front() == format_->separator)) {
      rest = after.substr(after.empty() ? 0 : 1);
      return Found::kValue;
    }
    auto cell = take_cell(rest);
    if (!cell) {
      return Found::kOdd;
    }
    if constexpr (!std::is_integral_v<Value>) {
      if (is_blank(*cell)) {
        values[row] = Value(1) * kNaN;
        return Found::kBlank;
      }
    }
    const bool is_number = take_number(*cell, format_->decimal, values[row]);
    take_padding(*cell);
    return is_number && cell->empty() ? Found::kValue : Found::kOdd;
  }

  const Format* format_;
  std::span<const Column> columns_;
};

}  // namespace

Lines::Lines(std::string_view text, int threads) : threads_(threads) {
  while (!text.empty()) {
    pieces_.push_back(text.substr(0, find_or_end(text, '\n', kPieceBytes) + 1));
    text.remove_prefix(pieces_.back().size());
  }
  first_lines_.resize(pieces_.size() + 1);
  parallel_for(std::ssize(pieces_), 1, threads_, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      for (size_t at = 0; at < pieces_[k].size(); at = find_or_end(pieces_[k], '\n', at) + 1) {
        ++first_lines_[k + 1];
      }
    }
  });
  std::partial_sum(first_lines_.begin(), first_lines_.end(), first_lines_.begin());
}

std::string Lines::read(const Format& format, std::span<const Column> columns,
                        std::span<bool> is_row) const {
  const LineReader reader(format, columns);
  std::vector<std::string> odd(pieces_.size());
  parallel_for(std::ssize(pieces_), 1, threads_, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      poll_interrupt();
      std::string_view rest = pieces_[k];
      for (Index row = first_lines_[k]; !rest.empty(); ++row) {
        std::string_view line = rest.substr(0, find_or_end(rest, '\n'));
        rest.remove_prefix(std::min(line.size() + 1, rest.size()));
        line.remove_suffix(line.ends_with('\r') ? 1 : 0);
        const Found found = line.empty() ? Found::kBlank : reader.read(line, row);
        is_row[row] = found == Found::kValue;
        if (found == Found::kUnread || found == Found::kOdd) {
          odd[k].append(line).push_back('\n');
        }
      }
    }
  });
  std::string joined;
  for (const std::string& lines : odd) {
    joined += lines;
  }
  return joined;
}

}  // namespace fatrack::text
