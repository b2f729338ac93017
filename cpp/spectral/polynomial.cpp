#include "spectral/polynomial.hpp"

#include <algorithm>
#include <array>

namespace fatrack::spectral {
namespace {

constexpr int kReach = 14;
constexpr int kNodes = (2 * kReach) + 1;
constexpr int kTerms = 12;
constexpr int kPowerTerms = 16;
// Between grid points Y is a sum of exp(i theta s), with |theta| <= pi/4 and s in grid steps. On
// |s| <= 1/2, the first kTerms terms of the Lagrange interpolant on kNodes points follow each such
// exponential to within this. So Y is known to within this times sum |q_t| <= sqrt(size) max |Y|.
// What |Y|^2 has beyond kPowerTerms terms is below (pi/4)^16 / 16! = 1e-15 of it, and is covered
// too.
constexpr double kInterpolationError = 1e-12;

using Terms = Eigen::Vector<double, kTerms>;
using PowerTerms = Eigen::Vector<double, kPowerTerms>;
using Interpolator = Eigen::Matrix<double, kTerms, kNodes>;

// Column j: the Taylor coefficients at 0 of the Lagrange polynomial of node j.
Interpolator make_interpolator() {
  Interpolator matrix = Interpolator::Zero();
  for (int node = -kReach; node <= kReach; ++node) {
    auto column = matrix.col(node + kReach);
    column[0] = 1;
    for (int other = -kReach; other <= kReach; ++other) {
      if (other != node) {
        for (int k = kTerms - 1; k >= 0; --k) {
          column[k] = ((k > 0 ? column[k - 1] : 0) - (other * column[k])) / (node - other);
        }
      }
    }
  }
  return matrix;
}

struct Parabola {
  double value = 0;
  double slope = 0;
  double half_curvature = 0;

  [[nodiscard]] double summit(double low, double high) const {
    if (half_curvature < 0) {
      return std::clamp(-slope / (2 * half_curvature), low, high);
    }
    return at(high) > at(low) ? high : low;
  }
  [[nodiscard]] double at(double step) const {
    return value + (step * (slope + (step * half_curvature)));
  }
};

// Y and |Y|^2 around one grid point, as polynomials in s.
class Cell {
 public:
  Cell(const Signal& grid, Index j) {
    static const Interpolator interpolator = make_interpolator();
    Terms re = Terms::Zero();
    Terms im = Terms::Zero();
    for (int node = 0; node < kNodes; ++node) {
      const Complex value = grid[(j + node - kReach) & (grid.re.size() - 1)];
      re += interpolator.col(node) * value.real();
      im += interpolator.col(node) * value.imag();
    }
    re_ = re;
    im_ = im;
    // Zeros on both sides make each shifted copy a plain load.
    Eigen::Matrix<double, kTerms + kPowerTerms, 2> shifted = decltype(shifted)::Zero();
    shifted.block<kTerms, 2>(kTerms, 0) << re, im;
    PowerTerms power = PowerTerms::Zero();
    for (int k = 0; k < kTerms; ++k) {
      power += shifted.col(0).segment<kPowerTerms>(kTerms - k) * re[k] +
               shifted.col(1).segment<kPowerTerms>(kTerms - k) * im[k];
    }
    power_ = power;
  }

  [[nodiscard]] Parabola power_near(double s) const {
    Parabola near;
    for (int k = kPowerTerms - 1; k >= 0; --k) {
      near.half_curvature = (near.half_curvature * s) + near.slope;
      near.slope = (near.slope * s) + near.value;
      near.value = (near.value * s) + power_[k];
    }
    return near;
  }

  [[nodiscard]] Peak peak_at(double s, Index j, double spacing) const {
    Complex value = 0;
    for (int k = kTerms - 1; k >= 0; --k) {
      value = value * s + Complex(re_[k], im_[k]);
    }
    return {wrap_angle((static_cast<double>(j) + s) * spacing), std::sqrt(std::norm(value)), value};
  }

  // Branch and bound on |s| <= 1/2. Raises `best` to the highest power seen, moving `where` with
  // it, and returns a bound on the power in the cell.
  double search(double slack, double& best, double& where) const {
    double cubic = 0;  // bounds |third derivative| / 6
    double reach = 1;
    for (int k = 3; k < kPowerTerms; ++k, reach /= 2) {
      cubic += std::abs(power_[k]) * reach * (k * (k - 1) * (k - 2)) / 6;
    }
    constexpr double kSmallestRadius = 1e-6;
    std::array<std::array<double, 2>, 32> pending{};  // centre and radius; one entry for each level
    pending[0] = {0, 0.5};
    double ceiling = 0;
    for (int count = 1; count > 0;) {
      const auto [centre, radius] = pending[--count];
      const Parabola near = power_near(centre);
      const double step = near.summit(-radius, radius);
      const double top = near.at(step);
      const double assured = top - (cubic * std::abs(step) * step * step);
      if (assured > best) {
        best = assured;
        where = centre + step;
      }
      const double upper = top + (cubic * radius * radius * radius);
      if (upper > best * (1 + (2 * slack)) && radius > kSmallestRadius) {
        const double half = std::copysign(radius / 2, step);
        pending[count++] = {centre - half, radius / 2};
        pending[count++] = {centre + half, radius / 2};
      } else {
        ceiling = std::max(ceiling, upper);
      }
    }
    return ceiling;
  }

 private:
  Terms re_;
  Terms im_;
  PowerTerms power_;
};

}  // namespace

void Polynomial::set(const Signal& coefficients, Index size) {
  transform_.run(coefficients, size, grid_);
  power_ = grid_.re.square() + grid_.im.square();
  if (size != size_) {
    size_ = size;
    // Bernstein: from its maximum, |Y| falls no faster than cos(centre * distance).
    grid_loss_ = square(std::cos(static_cast<double>(centre_of(size)) * spacing() / 2));
  }
}

Peak Polynomial::rough_peak() const {
  const Index j = std::find(power_.begin(), power_.end() - 1, power_.maxCoeff()) - power_.begin();
  const double before = power_[wrap(j - 1)];
  const double after = power_[wrap(j + 1)];
  const Parabola near{power_[j], (after - before) / 2, ((after + before) / 2) - power_[j]};
  const double s = near.summit(-0.5, 0.5);
  const Complex slope = (grid_[wrap(j + 1)] - grid_[wrap(j - 1)]) / 2.0;
  const Complex bend = (grid_[wrap(j + 1)] + grid_[wrap(j - 1)]) / 2.0 - grid_[j];
  const Complex value = grid_[j] + s * (slope + s * bend);
  return {wrap_angle((static_cast<double>(j) + s) * spacing()), std::sqrt(std::norm(value)), value};
}

void Polynomial::find_peaks(double threshold, std::vector<Peak>& peaks) const {
  peaks.clear();
  const double least = square(threshold) * grid_loss_;
  for (Index j = 0; j < power_.size(); ++j) {
    if (power_[j] >= least && power_[j] > power_[wrap(j - 1)] && power_[j] >= power_[wrap(j + 1)]) {
      const Cell cell(grid_, j);
      double s = 0;
      for (int step = 0; step < 3; ++step) {
        s += cell.power_near(s).summit(-0.75 - s, 0.75 - s);
      }
      if (const Peak peak = cell.peak_at(s, j, spacing()); peak.height >= threshold) {
        peaks.push_back(peak);
      }
    }
  }
  std::ranges::sort(peaks, std::greater{}, &Peak::height);
}

double Polynomial::bound(double slack, Peak& highest) const {
  highest = rough_peak();
  double best = power_.maxCoeff();
  if (!(best > 0)) {
    return 0;
  }
  double ceiling = best;
  for (Index j = 0; j < power_.size(); ++j) {
    if (power_[j] >= best * grid_loss_ * (1 - 1e-9)) {
      const Cell cell(grid_, j);
      double where = kNaN;
      ceiling = std::max(ceiling, cell.search(slack, best, where));
      if (!std::isnan(where)) {
        highest = cell.peak_at(where, j, spacing());
      }
    }
  }
  return std::sqrt(ceiling) / (1 - (kInterpolationError * std::sqrt(static_cast<double>(size_))));
}

}  // namespace fatrack::spectral
