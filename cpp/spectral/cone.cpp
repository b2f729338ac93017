#include "spectral/cone.hpp"

#include <algorithm>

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

void PsdProjector::reset(Index size) { vector_.resize(size); }

// Returns the factor by which the solver's eigenvalues must be multiplied.
double PsdProjector::decompose(const Eigen::MatrixXcd& matrix, int options) {
  reduction_.compute(matrix);
  const Eigen::MatrixXcd& packed = reduction_.packedMatrix();
  diagonal_ = packed.diagonal().real();
  subdiagonal_ = packed.diagonal(-1).real();
  // Eigen's test for deflation expects entries of unit size.
  const double scale = std::max(diagonal_.norm() + subdiagonal_.norm(), 1e-300);
  diagonal_ /= scale;
  subdiagonal_ /= scale;
  solver_.computeFromTridiagonal(diagonal_, subdiagonal_, options);
  return scale;
}

void PsdProjector::project(const Eigen::MatrixXcd& matrix, Eigen::MatrixXcd& projection) {
  const Index size = matrix.rows();
  const double scale = decompose(matrix, Eigen::ComputeEigenvectors);
  const Eigen::MatrixXcd& reflectors = reduction_.packedMatrix();
  const Eigen::VectorXcd& factors = reduction_.factors();
  projection.setZero(size, size);
  for (Index k = size - 1; k >= 0 && solver_.eigenvalues()[k] > 0; --k) {
    vector_ = solver_.eigenvectors().col(k) * std::sqrt(solver_.eigenvalues()[k] * scale);
    for (Index j = size - 2; j >= 0; --j) {
      const auto reflector = reflectors.col(j).tail(size - j - 2);
      auto rest = vector_.tail(size - j - 2);
      const Complex along = std::conj(factors[j]) * (vector_[j + 1] + reflector.dot(rest));
      vector_[j + 1] -= along;
      rest -= along * reflector;
    }
    for (Index j = 0; j < size; ++j) {
      projection.col(j).tail(size - j) += vector_.tail(size - j) * std::conj(vector_[j]);
    }
  }
}

double PsdProjector::smallest_eigenvalue(const Eigen::MatrixXcd& matrix) {
  const double scale = decompose(matrix, Eigen::EigenvaluesOnly);
  return solver_.eigenvalues()[0] * scale;
}

}  // namespace fatrack::spectral
