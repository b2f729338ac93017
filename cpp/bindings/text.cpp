#include <array>
#include <deque>
#include <vector>

#include "bindings/convert.hpp"
#include "text/rows.hpp"

namespace fatrack::bindings {
namespace {

// A view of the string's own UTF-8, which lives as long as it does.
std::string_view to_text(py::handle object, const char* name) {
  Py_ssize_t size = 0;
  const char* letters = PyUnicode_AsUTF8AndSize(object.ptr(), &size);
  if (letters == nullptr) {
    PyErr_Clear();
    throw InputError(std::string(name) + " must be valid text");
  }
  return {letters, static_cast<size_t>(size)};
}

char to_letter(py::handle object, const char* name) {
  const std::string_view text = to_text(object, name);
  if (text.size() != 1) {
    throw InputError(std::string(name) + " must be one ASCII character");
  }
  return text.front();
}

// Holds on to an object's bytes, so that they cannot move while the GIL is released.
class Bytes {
 public:
  explicit Bytes(py::handle object) {
    if (PyObject_GetBuffer(object.ptr(), &buffer_, PyBUF_SIMPLE) != 0) {
      PyErr_Clear();
      throw InputError("body must be contiguous bytes");
    }
  }
  Bytes(const Bytes&) = delete;
  Bytes& operator=(const Bytes&) = delete;
  Bytes(Bytes&&) = delete;
  Bytes& operator=(Bytes&&) = delete;
  ~Bytes() { PyBuffer_Release(&buffer_); }

  [[nodiscard]] std::string_view view() const {
    return {static_cast<const char*>(buffer_.buf), static_cast<size_t>(buffer_.len)};
  }

 private:
  Py_buffer buffer_{};
};

py::object to_string(std::string_view text) {
  PyObject* string = PyUnicode_DecodeUTF8(text.data(), static_cast<Index>(text.size()), "replace");
  if (string == nullptr) {
    throw py::error_already_set();
  }
  return py::reinterpret_steal<py::object>(string);
}

// Stamps and labels repeat, so recent strings are used again.
py::list to_strings(const text::Words& words) {
  const auto cells = words.cells;
  std::array<std::pair<std::string_view, py::object>, 256> recent;
  const py::object missing = words.knows_blanks ? py::float_(kNaN) : to_string("");
  py::list strings(cells.size());
  size_t slot = 0;
  for (Index row = 0; row < std::ssize(cells); ++row) {
    if (recent[slot].first != cells[row]) {
      slot = std::hash<std::string_view>()(cells[row]) % recent.size();
    }
    auto& [cell, string] = recent[slot];
    if (cell != cells[row]) {
      cell = cells[row];
      string = cell.empty() ? missing : to_string(cell);
    }
    PyList_SET_ITEM(strings.ptr(), row, (string ? string : missing).inc_ref().ptr());
  }
  return strings;
}

template <class Value>
text::Column add_numbers(py::list& results, Index rows) {
  Array<Value> values(rows);
  results.append(values);
  return mutable_view(values);
}

// `kinds` has a letter for each column: f, i and c for numbers as in NumPy, t for text, l for
// labels, and any other for a column to skip.
py::tuple read_rows(py::handle body, py::handle kinds_in, py::handle separator, py::handle decimal,
                    py::handle blanks, py::handle threads) {
  text::Format format{to_letter(separator, "separator"), to_letter(decimal, "decimal"), {}};
  require(py::isinstance<py::tuple>(blanks), "blanks must be a tuple");
  for (const py::handle blank : py::reinterpret_borrow<py::tuple>(blanks)) {
    format.blanks.emplace_back(to_text(blank, "a blank"));
  }
  const std::string_view kinds = to_text(kinds_in, "kinds");
  const Bytes bytes(body);
  const text::Lines lines(bytes.view(), to_count(threads, "threads", 1, kMaxThreads));
  py::list results;
  std::vector<text::Column> columns;
  std::deque<std::vector<std::string_view>> words;
  for (const char kind : kinds) {
    if (kind == 'f') {
      columns.push_back(add_numbers<double>(results, lines.size()));
    } else if (kind == 'i') {
      columns.push_back(add_numbers<std::int64_t>(results, lines.size()));
    } else if (kind == 'c') {
      columns.push_back(add_numbers<Complex>(results, lines.size()));
    } else if (kind == 't' || kind == 'l') {
      columns.emplace_back(text::Words{words.emplace_back(lines.size()), kind == 't'});
      results.append(py::none());
    } else {
      columns.emplace_back(text::Skipped{});
      results.append(py::none());
    }
  }
  Array<bool> is_row(lines.size());
  const std::span<bool> marks = mutable_view(is_row);
  std::string odd;
  {
    const WithoutGil released;
    odd = lines.read(format, columns, marks);
  }
  for (size_t k = 0; k < columns.size(); ++k) {
    if (const auto* column = std::get_if<text::Words>(&columns[k])) {
      results[k] = to_strings(*column);
    }
  }
  return py::make_tuple(results, is_row, to_string(odd));
}

}  // namespace

void bind_text(py::module_& module) { module.def("read_rows", read_rows); }

}  // namespace fatrack::bindings
