#include "spectral/tridiagonal.hpp"

#include <algorithm>

namespace fatrack::spectral {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kLeastNormal = std::numeric_limits<double>::min();

}  // namespace

// By Gershgorin, the eigenvalues then lie between -1 and 1.
void Tridiagonal::normalise() {
  const auto largest = [](const Eigen::VectorXd& values) {
    return values.size() > 0 ? values.cwiseAbs().maxCoeff() : 0;
  };
  scale_ = std::max(largest(diagonal) + (2 * largest(subdiagonal)), kLeastNormal);
  diagonal /= scale_;
  subdiagonal /= scale_;
}

// Sylvester: T - shift has as many positive pivots as eigenvalues. A pivot of zero makes the next
// infinite, so that one of the two counts, as it should.
FATRACK_FLATTEN Tridiagonal::Shifts Tridiagonal::count_above(const Shifts& shifts) const {
  Shifts count = Shifts::Zero();
  Shifts pivot = Shifts::Ones();
  for (Index row = 0; row < diagonal.size(); ++row) {
    const double coupling = row > 0 ? std::max(square(subdiagonal[row - 1]), kLeastNormal) : 0;
    pivot = (diagonal[row] - shifts) - (coupling / pivot);
    for (Index lane = 0; lane < count.size(); ++lane) {
      count[lane] += std::copysign(0.5, pivot[lane]);
    }
  }
  return count + (static_cast<double>(diagonal.size()) / 2);
}

// The eigenvalues that have `first_rank` or just more above them, if they are above `least`.
Tridiagonal::Shifts Tridiagonal::bisect(Index first_rank, double least) const {
  Shifts middle = Shifts::Constant((least + 1) / 2);
  double step = (1 - least) / 4;
  for (int digit = 0; digit < std::numeric_limits<double>::digits; ++digit, step /= 2) {
    const Shifts count = count_above(middle);
    for (Index lane = 0; lane < middle.size(); ++lane) {
      middle[lane] += count[lane] > static_cast<double>(first_rank + lane) ? step : -step;
    }
  }
  return middle;
}

double Tridiagonal::smallest_eigenvalue() {
  normalise();
  return scale_ * bisect(diagonal.size() - 1, -1)[0];
}

Index Tridiagonal::find_positives() {
  normalise();
  const auto count = static_cast<Index>(count_above(Shifts::Constant(kEpsilon))[0]);
  positives_.clear();
  while (std::ssize(positives_) < count) {
    const Shifts found = bisect(std::ssize(positives_), 0);
    positives_.insert(positives_.end(), found.data(), found.data() + found.size());
  }
  positives_.resize(count);
  // A vector found by itself leans towards its neighbour's by the rounding error over their gap,
  // and counts in the projection by its eigenvalue.
  constexpr double kMostLoss = 1e3;  // three of the sixteen digits
  are_close_ = std::ranges::adjacent_find(positives_, [](double value, double next) {
                 return value > kMostLoss * (value - next);
               }) != positives_.end();
  if (are_close_) {
    solver_.computeFromTridiagonal(diagonal, subdiagonal, Eigen::ComputeEigenvectors);
  }
  return count;
}

double Tridiagonal::positive(Index k, Eigen::VectorXd& vector) {
  if (are_close_) {
    vector = solver_.eigenvectors().col(diagonal.size() - 1 - k);
  } else {
    find_vector(positives_[k], vector);
  }
  return scale_ * positives_[k];
}

// Parlett and Dhillon's twisted factorisation: T - eigenvalue is eliminated from both ends, and the
// two meet where the vector is largest.
void Tridiagonal::find_vector(double eigenvalue, Eigen::VectorXd& vector) {
  const Index last = diagonal.size() - 1;
  const auto pivot = [&](Index row, double loss) {
    const double tiny = square(kEpsilon);
    const double value = diagonal[row] - eigenvalue - loss;
    return std::abs(value) > tiny ? value : tiny;
  };
  for (Eigen::VectorXd* own : {&downward_, &upward_, &vector}) {
    own->resize(last + 1);
  }
  downward_[0] = pivot(0, 0);
  upward_[last] = pivot(last, 0);
  for (Index i = 0, j = last - 1; i < last; ++i, --j) {
    downward_[i + 1] = pivot(i + 1, square(subdiagonal[i]) / downward_[i]);
    upward_[j] = pivot(j, square(subdiagonal[j]) / upward_[j + 1]);
  }
  Index twist = 0;
  ((downward_ + upward_ - diagonal).array() + eigenvalue).abs().minCoeff(&twist);
  vector[twist] = 1;
  for (Index i = twist - 1; i >= 0; --i) {
    vector[i] = -subdiagonal[i] / downward_[i] * vector[i + 1];
  }
  for (Index i = twist; i < last; ++i) {
    vector[i + 1] = -subdiagonal[i] / upward_[i + 1] * vector[i];
  }
  vector.normalize();
}

}  // namespace fatrack::spectral
