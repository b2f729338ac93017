#include "tracking/small_matrix.hpp"

#include <Eigen/Cholesky>
#include <utility>

namespace fatrack::tracking {

SmallMatrix from_rows(const std::vector<double>& values, int rows, int columns) {
  return transposed(load<SmallMatrix>(values.data(), columns, rows));
}

// Gauss and Jordan's elimination by columns, with pivoting. Eigen's LU is made for large matrices.
SmallMatrix invert(SmallMatrix matrix) {
  const Index size = matrix.rows();
  SmallMatrix inverse = SmallMatrix::Identity(size, size);
  for (Index k = 0; k < size; ++k) {
    Index pivot = k;
    for (Index j = k + 1; j < size; ++j) {
      pivot = std::abs(matrix(k, j)) > std::abs(matrix(k, pivot)) ? j : pivot;
    }
    const double scale = 1 / matrix(k, pivot);
    for (Index i = 0; i < size; ++i) {
      std::swap(matrix(i, k), matrix(i, pivot));
      std::swap(inverse(i, k), inverse(i, pivot));
      matrix(i, k) *= scale;
      inverse(i, k) *= scale;
    }
    for (Index j = 0; j < size; ++j) {
      const double factor = j == k ? 0 : matrix(k, j);
      for (Index i = 0; i < size; ++i) {
        matrix(i, j) -= factor * matrix(i, k);
        inverse(i, j) -= factor * inverse(i, k);
      }
    }
  }
  return inverse;
}

SmallMatrix solve_positive(const SmallMatrix& positive, SmallMatrix right) {
  using Column = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMaxState, 1>;
  const Eigen::LDLT<SmallMatrix> factors(positive);
  for (Index k = 0; k < right.cols(); ++k) {
    const Column solved = factors.solve(load<Column>(&right(0, k), right.rows(), 1));
    save(solved, &right(0, k));
  }
  return right;
}

}  // namespace fatrack::tracking
