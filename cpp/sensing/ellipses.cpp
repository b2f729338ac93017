#include "sensing/ellipses.hpp"

#include <utility>

namespace fatrack::tracking {

namespace {

// From the constant term up.
using Quadratic = std::array<double, 3>;
using Quartic = std::array<double, 5>;

double value_at(const Quartic& polynomial, double w) {
  double sum = 0;
  for (int k = 4; k >= 0; --k) {
    sum = (sum * w) + polynomial[k];
  }
  return sum;
}

// Its changes of sign between -1 and 1. Between two roots of its derivative it has at most one.
std::vector<double> roots_of(const Quartic& polynomial, int degree) {
  constexpr int kHalvings = 40;
  std::vector<double> ends;
  if (degree > 1) {
    ends = roots_of({polynomial[1], 2 * polynomial[2], 3 * polynomial[3], 4 * polynomial[4], 0},
                    degree - 1);
  }
  ends.push_back(1);
  std::vector<double> roots;
  double start = -1;
  for (double high : ends) {
    double low = std::exchange(start, high);
    const bool rises = value_at(polynomial, low) < 0;
    if (rises == (value_at(polynomial, high) < 0)) {
      continue;
    }
    for (int k = 0; k < kHalvings; ++k) {
      const double middle = (low + high) / 2;
      ((value_at(polynomial, middle) < 0) == rises ? low : high) = middle;
    }
    roots.push_back(low);
  }
  return roots;
}

void add_square(double factor, const Quadratic& quadratic, Quartic& sum) {
  for (int i = 0; i < 3; ++i) {
    for (int j = 0; j < 3; ++j) {
      sum[i + j] += factor * quadratic[i] * quadratic[j];
    }
  }
}

bool is_circle(const Ellipse& ellipse) {
  return std::norm(ellipse.major) <= (1 + 1e-12) * std::norm(ellipse.minor);
}

void meet_circles(const Ellipse& first, const Ellipse& second, std::vector<Meeting>& meetings) {
  const Complex baseline = second.centre - first.centre;
  const double length = std::abs(baseline);
  const double along =
      (std::norm(first.major) - std::norm(second.major) + square(length)) / (2 * length);
  if (const double across = std::sqrt(std::norm(first.major) - square(along)); across > 0) {
    for (const double side : {across, -across}) {
      const Complex radius = baseline / length * Complex(along, side);
      meetings.push_back({first.centre + radius, radius * Complex(0, 1)});
    }
  }
}

}  // namespace

// With w = tan(t / 2), a point of the first times 1 + w^2 is quadratic in w, and the second's
// equation is a quartic. Each half of the first is searched by itself, so that w stays within 1.
void find_meetings(const Ellipse& first, const Ellipse& second, std::vector<Meeting>& meetings) {
  meetings.clear();
  if (is_circle(first) && is_circle(second)) {
    meet_circles(first, second, meetings);
    return;
  }
  const Complex apart = first.centre - second.centre;
  for (const double half : {1.0, -1.0}) {
    const Complex major = half * first.major;
    const Complex minor = half * first.minor;
    Quartic equation{};
    add_square(-1, {1, 0, 1}, equation);
    for (const Complex axis : {second.major, second.minor}) {
      const auto along = [&](Complex offset) { return (offset / axis).real(); };
      add_square(1, {along(apart + major), along(2.0 * minor), along(apart - major)}, equation);
    }
    for (const double w : roots_of(equation, 4)) {
      const Complex turn = Complex(1 - square(w), 2 * w) / (1 + square(w));
      meetings.push_back({first.centre + (major * turn.real()) + (minor * turn.imag()),
                          (minor * turn.real()) - (major * turn.imag())});
    }
  }
}

}  // namespace fatrack::tracking
