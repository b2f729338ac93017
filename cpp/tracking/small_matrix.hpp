#pragma once

#include <Eigen/Core>
#include <type_traits>

#include "tracking/settings.hpp"

// Eigen compiles every new form of expression afresh, which is most of the build's time. These keep
// the forms few: plain matrices only, and one type for all whose size is not fixed.
namespace fatrack::tracking {

using SmallMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMaxState, kMaxState>;

template <int Rows, int Columns>
using Plain = std::conditional_t<Rows == Eigen::Dynamic || Columns == Eigen::Dynamic, SmallMatrix,
                                 Eigen::Matrix<double, Rows, Columns>>;

// From a flat array, by columns.
template <class Matrix>
Matrix load(const double* values, Index rows, Index columns) {
  return Eigen::Map<const Matrix>(values, rows, columns);
}

template <class Matrix>
void save(const Matrix& matrix, double* values) {
  Eigen::Map<Matrix>(values, matrix.rows(), matrix.cols()) = matrix;
}

// At dynamic sizes Eigen rounds a product according to its destination's alignment. So products go
// to a matrix, never to a Map.
template <class Left, class Right>
Plain<Left::RowsAtCompileTime, Right::ColsAtCompileTime> times(const Left& left,
                                                               const Right& right) {
  return left.lazyProduct(right);
}

template <class Left, class Right>
Plain<Left::RowsAtCompileTime, Right::RowsAtCompileTime> times_transposed(const Left& left,
                                                                          const Right& right) {
  return left.lazyProduct(right.transpose());
}

template <class Matrix>
Plain<Matrix::ColsAtCompileTime, Matrix::RowsAtCompileTime> transposed(const Matrix& matrix) {
  return matrix.transpose();
}

SmallMatrix from_rows(const std::vector<double>& values, int rows, int columns);
SmallMatrix invert(SmallMatrix matrix);
// `positive` may be semidefinite.
SmallMatrix solve_positive(const SmallMatrix& positive, SmallMatrix right);

}  // namespace fatrack::tracking
