// k-means on a float32 .npy file of any size. Without an argument, it writes a small one first.
#include <fstream>
#include <iostream>
#include <rowspan/rowspan.hpp>

namespace {

std::string write_example() {
  std::string header = "{'descr': '<f4', 'fortran_order': False, 'shape': (3000, 2), }";
  header.resize(117, ' ');
  std::ofstream file("example.npy", std::ios::binary);
  file << std::string("\x93NUMPY\x01\0\x76\0", 10) << header << '\n';
  for (int i = 0; i < 3000; ++i) {
    const float row[2] = {float(i % 3 * 100), float(i % 2)};
    file.write(reinterpret_cast<const char*>(row), sizeof row);
  }
  return "example.npy";
}

}  // namespace

int main(int argc, char** argv) try {
  const rowspan::Matrix<float> rows = rowspan::open<float>(argc > 1 ? argv[1] : write_example());
  const rowspan::Scope scope({.n_threads = 2});
  const rowspan::Flats<float> found = rowspan::kmeans(rows, {.n_clusters = 3});
  std::cout << "cost " << found.cost << ", after " << found.passes << " passes\n";
  return argc > 1 || std::abs(found.cost - 750) < 0.1 ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 2;
}
