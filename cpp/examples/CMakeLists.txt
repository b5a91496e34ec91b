cmake_minimum_required(VERSION 3.21)
project(rowspan_examples LANGUAGES CXX)

find_package(rowspan REQUIRED)

enable_testing()
foreach(example eigen_svd operator_svd stream_file)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE rowspan::rowspan)
  add_test(NAME ${example} COMMAND ${example})
endforeach()
