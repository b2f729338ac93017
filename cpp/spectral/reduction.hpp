#pragma once

#include <vector>

#include "spectral/signal.hpp"

namespace fatrack::spectral {

// Householder's reduction of a Hermitian matrix to a real tridiagonal one, A = Q T Q^H. Eigen's
// interleaves real and imaginary parts and reads the matrix twice a step, and is half as fast.
class Reduction {
 public:
  // Reads the lower triangle.
  void compute(const Eigen::MatrixXcd& matrix, Eigen::VectorXd& diagonal,
               Eigen::VectorXd& subdiagonal);
  // Q times a vector.
  void carry_back(const Eigen::VectorXd& reduced, Eigen::VectorXcd& vector);

 private:
  Complex make_reflector(Index k);
  void update_and_multiply(Index j, const Signal& last, const Signal& next, double& diagonal);

  // Column k above the diagonal, until it becomes the v of that step's reflection I - v v^H.
  std::vector<Signal> columns_;
  Eigen::VectorXcd phases_;  // which make the subdiagonal real
  Signal none_;
  Signal partner_;  // w: the last reflection takes v w^H + w v^H from the matrix
  Signal product_;
};

}  // namespace fatrack::spectral
