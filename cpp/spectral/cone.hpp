#pragma once

#include <Eigen/Eigenvalues>

#include "common/numbers.hpp"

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

// Projection on the positive semidefinite cone. Eigen reduces the matrix to a real tridiagonal one
// and solves that; only the eigenvectors of positive eigenvalues, which are few, are carried back.
class PsdProjector {
 public:
  void reset(Index size);
  void project(const Eigen::MatrixXcd& matrix, Eigen::MatrixXcd& projection);
  double smallest_eigenvalue(const Eigen::MatrixXcd& matrix);

 private:
  struct Reduction : Eigen::Tridiagonalization<Eigen::MatrixXcd> {
    // Eigen's own accessor returns a copy.
    [[nodiscard]] const Eigen::VectorXcd& factors() const { return m_hCoeffs; }
  };

  double decompose(const Eigen::MatrixXcd& matrix, int options);

  Reduction reduction_;
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver_;
  Eigen::VectorXd diagonal_;
  Eigen::VectorXd subdiagonal_;
  Eigen::VectorXcd vector_;
};

}  // namespace fatrack::spectral
