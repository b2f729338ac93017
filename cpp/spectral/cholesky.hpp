#pragma once

#include "spectral/signal.hpp"

namespace fatrack::spectral {

// A positive definite system whose size changes from step to step, in storage that only grows.
// Systems here have a few dozen unknowns, where Eigen's factorisation spends most of its time on
// setting up its loops.
class CholeskySystem {
 public:
  void resize(Index size);
  // Fill the lower triangle. After factor() it holds the factor.
  [[nodiscard]] Eigen::MatrixXd& matrix() { return matrix_; }
  // The right-hand side; after solve(), the solution.
  [[nodiscard]] Eigen::VectorXd& vector() { return vector_; }
  // False if the matrix is not positive definite.
  bool factor();
  void solve();

 private:
  Index size_ = 0;
  Eigen::MatrixXd matrix_;
  Eigen::VectorXd vector_;
  Eigen::VectorXd inverse_diagonal_;
};

}  // namespace fatrack::spectral
