// Aligned memory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>

namespace csimage {

using std::int32_t;
using std::size_t;

// Memory starts on a cache line and ends in one more of zeros, so a vector load may overrun it.
void* allocate_aligned(size_t bytes);
void free_aligned(void* memory);

// An array of fixed size whose values start out undefined.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size)
      : data_(static_cast<T*>(allocate_aligned(size * sizeof(T)))), size_(size) {}

  static Buffer zeros(size_t size) {
    Buffer buffer(size);
    std::memset(buffer.data(), 0, size * sizeof(T));
    return buffer;
  }

  T* data() const { return data_.get(); }
  operator T*() const { return data(); }
  size_t size() const { return size_; }
  T* release() { return data_.release(); }

 private:
  struct Free {
    void operator()(T* memory) const { free_aligned(memory); }
  };
  std::unique_ptr<T, Free> data_;
  size_t size_ = 0;
};

// This thread's working memory, valid until its next request. Only innermost tasks may use it.
void* thread_scratch_bytes(size_t bytes);

template <class T>
T* thread_scratch(size_t count) {
  return static_cast<T*>(thread_scratch_bytes(count * sizeof(T)));
}

}  // namespace csimage
