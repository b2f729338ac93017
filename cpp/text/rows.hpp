#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "common/numbers.hpp"

// Reads the plain lines of delimited text on threads, and hands back every other line unread.
namespace fatrack::text {

struct Format {
  char separator = ',';  // a space stands for any run of spaces and tabs
  char decimal = '.';
  std::vector<std::string> blanks;  // what a missing number may be written as
};

// Where a column goes, with a place for each line. A missing value is NaN, or empty text.
struct Skipped {};
struct Words {
  std::span<std::string_view> cells;
  bool knows_blanks = false;  // a label may well be "NA"
};
using Column =
    std::variant<Skipped, std::span<double>, std::span<std::int64_t>, std::span<Complex>, Words>;

class Lines {
 public:
  // Lines end in LF or CR LF. The text must outlive this, and the cells read from it.
  Lines(std::string_view text, int threads);

  [[nodiscard]] Index size() const { return first_lines_.back(); }
  // Marks the lines that gave a row. Returns those that are neither a row nor blank.
  [[nodiscard]] std::string read(const Format& format, std::span<const Column> columns,
                                 std::span<bool> is_row) const;

 private:
  int threads_;
  std::vector<std::string_view> pieces_;  // of whole lines
  std::vector<Index> first_lines_{0};
};

}  // namespace fatrack::text
