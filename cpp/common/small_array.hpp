#pragma once

#include <memory>
#include <span>
#include <type_traits>
#include <vector>

namespace fatrack {

// An array whose size is set when it is made. Up to `Room` values lie in the object itself, so
// that a copy allocates nothing.
template <class Value, size_t Room>
class SmallArray {
  static_assert(std::is_trivially_destructible_v<Value>);

 public:
  explicit SmallArray(size_t size, const Value& value = {}) : size_(size) {
    if (size > Room) {
      large_.assign(size, value);
    } else {
      std::uninitialized_fill_n(data(), size, value);
    }
  }
  SmallArray(const SmallArray& other) : size_(other.size_), large_(other.large_) { copy(other); }
  SmallArray(SmallArray&& other) noexcept : size_(other.size_), large_(std::move(other.large_)) {
    copy(other);
  }
  SmallArray& operator=(const SmallArray& other) {
    if (this != &other) {
      size_ = other.size_;
      large_ = other.large_;
      copy(other);
    }
    return *this;
  }
  SmallArray& operator=(SmallArray&& other) noexcept {
    size_ = other.size_;
    large_.swap(other.large_);
    copy(other);
    return *this;
  }
  ~SmallArray() = default;

  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] Value* data() { return size_ > Room ? large_.data() : &room_.values[0]; }
  [[nodiscard]] const Value* data() const {
    return size_ > Room ? large_.data() : &room_.values[0];
  }
  Value& operator[](size_t k) { return data()[k]; }
  const Value& operator[](size_t k) const { return data()[k]; }

 private:
  void copy(const SmallArray& other) {
    if (size_ <= Room) {
      std::uninitialized_copy_n(other.data(), size_, data());
    }
  }

  size_t size_;
  std::vector<Value> large_;
  union Unset {
    Unset() {}           // NOLINT(modernize-use-equals-default): that would be deleted.
    Value values[Room];  // NOLINT(modernize-avoid-c-arrays): its elements are made one by one.
  } room_;
};

}  // namespace fatrack
