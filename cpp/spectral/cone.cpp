#include "spectral/cone.hpp"

namespace fatrack::spectral {

void fill_toeplitz(const Eigen::VectorXcd& column, Eigen::Ref<Eigen::MatrixXcd> matrix) {
  const Index size = column.size();
  for (Index j = 0; j < size; ++j) {
    matrix.col(j).tail(size - j) = column.head(size - j);
  }
}

void toeplitz_adjoint(const Eigen::Ref<const Eigen::MatrixXcd>& matrix, Eigen::VectorXcd& sums) {
  const Index size = matrix.rows();
  sums.setZero(size);
  for (Index j = 0; j < size; ++j) {
    sums.head(size - j) += matrix.col(j).tail(size - j);
  }
}

void PsdProjector::project(const Eigen::MatrixXcd& matrix, Eigen::MatrixXcd& projection) {
  const Index size = matrix.rows();
  reduction_.compute(matrix, reduced_.diagonal, reduced_.subdiagonal);
  projection.setZero(size, size);
  vector_.resize(size);
  const Index positives = reduced_.find_positives();
  for (Index k = 0; k < positives; ++k) {
    const double eigenvalue = reduced_.positive(k, direction_);
    reduction_.carry_back(direction_, vector_);
    for (Index j = 0; j < size; ++j) {
      projection.col(j).tail(size - j) +=
          vector_.tail(size - j) * (eigenvalue * std::conj(vector_[j]));
    }
  }
}

double PsdProjector::smallest_eigenvalue(const Eigen::MatrixXcd& matrix) {
  reduction_.compute(matrix, reduced_.diagonal, reduced_.subdiagonal);
  return reduced_.smallest_eigenvalue();
}

}  // namespace fatrack::spectral
