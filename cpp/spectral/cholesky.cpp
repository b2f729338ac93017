#include "spectral/cholesky.hpp"

#include "common/parallel.hpp"

namespace fatrack::spectral {

void CholeskySystem::resize(Index size) {
  size_ = size;
  if (matrix_.cols() < padded(size)) {
    const Index room = padded(size + (size / 2));
    matrix_.setZero(room + kLanes, room);
    vector_.setZero(room);
    inverse_diagonal_.resize(room);
  }
  // The loops run over whole packs, into these rows.
  matrix_.block(size, 0, padded(size) + kLanes - size, size).setZero();
}

// Column by column, two packs of rows at a time.
bool CholeskySystem::factor() {
  constexpr Index kPollEvery = 128;
  const Index stride = matrix_.rows();
  double* const data = matrix_.data();
  for (Index j = 0; j < size_; ++j) {
    if (j % kPollEvery == kPollEvery - 1) {
      poll_interrupt();
    }
    double* const column = data + (j * stride);
    const Index first = j / kLanes * kLanes;
    double scale = 0;
    for (Index row = first; row < size_; row += 2 * kLanes) {
      Pack upper = load(column + row);
      Pack lower = load(column + row + kLanes);
      for (const double* earlier = data; earlier < column; earlier += stride) {
        upper -= load(earlier + row) * earlier[j];
        lower -= load(earlier + row + kLanes) * earlier[j];
      }
      if (row == first) {
        const double pivot = upper[j - first];
        if (!(pivot > 0 && pivot < kInfinity)) {
          return false;
        }
        inverse_diagonal_[j] = scale = 1 / std::sqrt(pivot);
        for (Index above = 0; above < j - first; ++above) {
          upper[above] = 0;
        }
      }
      store(column + row, upper * scale);
      store(column + row + kLanes, lower * scale);
    }
  }
  return true;
}

void CholeskySystem::solve() {
  double* const values = vector_.data();
  for (Index i = 0; i < size_; ++i) {
    double sum = values[i];
    for (Index k = 0; k < i; ++k) {
      sum -= matrix_(i, k) * values[k];
    }
    values[i] = sum * inverse_diagonal_[i];
  }
  for (Index i = size_ - 1; i >= 0; --i) {
    double sum = values[i];
    for (Index k = size_ - 1; k > i; --k) {
      sum -= matrix_(k, i) * values[k];
    }
    values[i] = sum * inverse_diagonal_[i];
  }
}

}  // namespace fatrack::spectral
