#pragma once

#include <Eigen/Core>
#include <span>
#include <type_traits>

#include "estimation/sizes.hpp"

namespace fatrack::tracking {

// A small matrix whose every operation is evaluated at once. Eigen compiles each new form of
// expression afresh, which would be most of the build's time, and at dynamic sizes it rounds a
// product according to its destination's alignment, which would make results vary between runs.
template <int Rows, int Columns>
struct Eager {
  using Values = std::conditional_t<
      Rows == Eigen::Dynamic,
      Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMaxState, kMaxState>,
      Eigen::Matrix<double, Rows, Columns>>;
  Values values;

  static Eager zero(Index rows, Index columns) { return {Values::Zero(rows, columns)}; }
  static Eager identity(Index size) { return {Values::Identity(size, size)}; }
  static Eager load(std::span<const double> packed, Index rows, Index columns) {
    return of(Eigen::Map<const Values>(packed.data(), rows, columns));
  }
  void store(std::span<double> packed) const {
    Eigen::Map<Values> place(packed.data(), values.rows(), values.cols());
    assign(place, values);
  }
  template <class Expression>
  static Eager of(const Expression& expression) {
    Eager result;
    assign(result.values, expression);
    return result;
  }

  double& operator()(Index row, Index column = 0) { return values(row, column); }
  double operator()(Index row, Index column = 0) const { return values(row, column); }
  [[nodiscard]] auto transpose() const { return Eager<Columns, Rows>::of(values.transpose()); }
  Eager operator+(const Eager& other) const { return of(values + other.values); }
  Eager operator-(const Eager& other) const { return of(values - other.values); }
  void operator+=(const Eager& other) { assign(values, values + other.values); }
  template <int Outer>
  Eager<Rows, Outer> operator*(const Eager<Columns, Outer>& right) const {
    return Eager<Rows, Outer>::of(values.lazyProduct(right.values));
  }
  friend Eager operator*(double factor, const Eager& matrix) { return of(factor * matrix.values); }

 private:
  // Eigen would write a 2 x 2 matrix in halves and read it whole, which stalls the processor. As
  // single numbers it stays in registers.
  template <class Place, class Expression>
  static void assign(Place& place, const Expression& expression) {
    if constexpr (Rows != Eigen::Dynamic && Rows <= 2 && Columns <= 2) {
      for (int j = 0; j < Columns; ++j) {
        for (int i = 0; i < Rows; ++i) {
          place(i, j) = expression.coeff(i, j);
        }
      }
    } else {
      place = expression;
    }
  }
};

// One type serves all matrices whose size is not fixed.
using AnyMatrix = Eager<Eigen::Dynamic, Eigen::Dynamic>;
template <int Rows, int Columns>
using Matrix = std::conditional_t<Rows == Eigen::Dynamic || Columns == Eigen::Dynamic, AnyMatrix,
                                  Eager<Rows, Columns>>;

AnyMatrix invert(AnyMatrix matrix);
// `positive` may be semidefinite.
AnyMatrix solve_positive(const AnyMatrix& positive, AnyMatrix right);
double log_determinant(const AnyMatrix& positive);

}  // namespace fatrack::tracking
