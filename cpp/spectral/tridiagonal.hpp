#pragma once

#include <Eigen/Eigenvalues>
#include <vector>

#include "common/numbers.hpp"

namespace fatrack::spectral {

// Some of the eigenvalues and vectors of a real symmetric tridiagonal matrix, at a cost of its size
// for each. Set the matrix anew before each of the first two calls, which scale it.
class Tridiagonal {
 public:
  Eigen::VectorXd diagonal;
  Eigen::VectorXd subdiagonal;

  double smallest_eigenvalue();
  // Returns how many eigenvalues are positive.
  Index find_positives();
  // Returns the k-th largest of those, and sets its unit vector.
  double positive(Index k, Eigen::VectorXd& vector);

 private:
  using Shifts = Eigen::Array<double, 8, 1>;  // enough at a time to keep the divider busy

  void normalise();
  [[nodiscard]] Shifts count_above(const Shifts& shifts) const;
  [[nodiscard]] Shifts bisect(Index first_rank, double least) const;
  void find_vector(double eigenvalue, Eigen::VectorXd& vector);

  double scale_ = 1;
  std::vector<double> positives_;
  bool are_close_ = false;
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver_;  // for when they are
  Eigen::VectorXd downward_;  // the pivots of an elimination from the top
  Eigen::VectorXd upward_;
};

}  // namespace fatrack::spectral
