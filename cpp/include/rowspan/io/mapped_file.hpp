// A file mapped for reading, of which only a window stays resident.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <string_view>
#include <system_error>

#include "rowspan/core/parallel.hpp"

namespace rowspan::detail {

class MappedFile {
 public:
  explicit MappedFile(std::filesystem::path path) : path_(std::move(path)) {
    descriptor_.value = ::open(path_.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor_.value < 0)
      throw std::system_error(errno, std::generic_category(), path_.string());
    size_ = current_size();
    require(size_ > 0, path_.string(), ": the file is empty");
    void* address = mmap(nullptr, size_, PROT_READ, MAP_SHARED, descriptor_.value, 0);
    if (address == MAP_FAILED)
      throw std::system_error(errno, std::generic_category(), path_.string());
    data_ = static_cast<char*>(address);
  }
  ~MappedFile() { munmap(data_, size_); }
  MappedFile(const MappedFile&) = delete;
  MappedFile& operator=(const MappedFile&) = delete;

  std::string name() const { return path_.string(); }
  std::string_view bytes() const { return {data_, std::size_t(size_)}; }

  // Touching a page past a file's end kills the process, so look before each batch.
  void require_unchanged() const {
    require(current_size() == size_, name(), ": the file changed size while it was in use");
  }

  // Starts the disk on bytes that are wanted soon.
  void read_ahead(Index begin, Index end) const { advise(begin, end, MADV_WILLNEED); }
  void release(Index begin, Index end) const { advise(begin, end, MADV_DONTNEED); }

 private:
  struct Descriptor {
    int value = -1;
    Descriptor() = default;
    Descriptor(const Descriptor&) = delete;
    Descriptor& operator=(const Descriptor&) = delete;
    ~Descriptor() { ::close(value); }
  };

  Index current_size() const {
    struct stat status{};
    require(fstat(descriptor_.value, &status) == 0 && S_ISREG(status.st_mode), name(),
            ": not a regular file");
    return status.st_size;
  }

  void advise(Index begin, Index end, int advice) const {
    static const Index page = sysconf(_SC_PAGESIZE);
    begin = std::clamp<Index>(begin, 0, size_) / page * page;
    parallel_ranges(std::min(end, size_) - begin, Index{8} << 20, [&](Index first, Index last) {
      madvise(data_ + begin + first, last - first, advice);
    });
  }

  std::filesystem::path path_;
  Descriptor descriptor_;
  Index size_ = 0;
  char* data_ = nullptr;
};

}  // namespace rowspan::detail
