cmake_minimum_required(VERSION 3.21...4.1)
project(rowspan VERSION 0.2.0 LANGUAGES CXX)

option(ROWSPAN_OPENMP "Use OpenMP if the compiler has it" ON)
option(ROWSPAN_TESTS "Build the C++ tests" OFF)
option(ROWSPAN_BENCHMARKS "Build the C++ microbenchmarks" OFF)
option(ROWSPAN_WERROR "Treat warnings in the project's own binaries as errors" OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)

include(GNUInstallDirs)
include(third_party/Eigen.cmake)

add_library(rowspan INTERFACE)
add_library(rowspan::rowspan ALIAS rowspan)
target_compile_features(rowspan INTERFACE cxx_std_20)
target_include_directories(rowspan INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(rowspan INTERFACE Eigen3::Eigen)

set(ROWSPAN_USES_OPENMP OFF)
if(ROWSPAN_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    set(ROWSPAN_USES_OPENMP ON)
    target_link_libraries(rowspan INTERFACE OpenMP::OpenMP_CXX)
  endif()
endif()

if(SKBUILD)
  add_subdirectory(cpp/bindings)
  return()
endif()

include(CMakePackageConfigHelpers)
set(config_dir ${CMAKE_INSTALL_DATADIR}/cmake/rowspan)
configure_file(cmake/rowspanConfig.cmake.in rowspanConfig.cmake @ONLY)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/rowspanConfigVersion.cmake
                                 COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(TARGETS rowspan EXPORT rowspanTargets)
install(EXPORT rowspanTargets NAMESPACE rowspan:: DESTINATION ${config_dir})
install(FILES ${PROJECT_BINARY_DIR}/rowspanConfig.cmake
              ${PROJECT_BINARY_DIR}/rowspanConfigVersion.cmake DESTINATION ${config_dir})
install(DIRECTORY cpp/include/ TYPE INCLUDE)

if(ROWSPAN_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
if(ROWSPAN_BENCHMARKS)
  add_subdirectory(bench/cpp)
endif()
