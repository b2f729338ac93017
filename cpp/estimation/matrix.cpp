#include "estimation/matrix.hpp"

#include <Eigen/Cholesky>
#include <utility>

namespace fatrack::tracking {

// Gauss and Jordan's elimination by columns, with pivoting. Eigen's LU is made for large matrices.
AnyMatrix invert(AnyMatrix matrix) {
  const Index size = matrix.values.rows();
  AnyMatrix inverse = AnyMatrix::identity(size);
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

AnyMatrix solve_positive(const AnyMatrix& positive, AnyMatrix right) {
  using Column = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMaxState, 1>;
  const Eigen::LDLT<AnyMatrix::Values> factors(positive.values);
  for (Index k = 0; k < right.values.cols(); ++k) {
    Eigen::Map<Column> column(&right(0, k), right.values.rows());
    const Column solved = factors.solve(Column(column));
    column = solved;
  }
  return right;
}

double log_determinant(const AnyMatrix& positive) {
  const Eigen::LDLT<AnyMatrix::Values> factors(positive.values);
  double sum = 0;
  for (Index k = 0; k < factors.rows(); ++k) {
    sum += std::log(factors.vectorD()[k]);
  }
  return sum;
}

}  // namespace fatrack::tracking
