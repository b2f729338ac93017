#pragma once

#include "spectral/reduction.hpp"
#include "spectral/tridiagonal.hpp"

namespace fatrack::spectral {

// Only the lower triangle of a Hermitian matrix is read or written here.

// The Hermitian Toeplitz matrix with this first column.
void fill_toeplitz(const Eigen::VectorXcd& column, Eigen::Ref<Eigen::MatrixXcd> matrix);

// sums[j] is the sum of subdiagonal j: the paper's Tr*.
void toeplitz_adjoint(const Eigen::Ref<const Eigen::MatrixXcd>& matrix, Eigen::VectorXcd& sums);

// Shrinks the modulus by `threshold`, stopping at zero, and keeps the phase.
inline Complex soft_threshold(Complex value, double threshold) {
  const double modulus = std::sqrt(std::norm(value));
  return modulus > threshold ? value * (1 - (threshold / modulus)) : Complex(0);
}

// Projection on the positive semidefinite cone, which needs only the positive eigenvalues and their
// vectors. In ADMM those are few.
class PsdProjector {
 public:
  void project(const Eigen::MatrixXcd& matrix, Eigen::MatrixXcd& projection);
  double smallest_eigenvalue(const Eigen::MatrixXcd& matrix);

 private:
  Reduction reduction_;
  Tridiagonal reduced_;
  Eigen::VectorXd direction_;
  Eigen::VectorXcd vector_;
};

}  // namespace fatrack::spectral
