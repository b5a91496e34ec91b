cmake_minimum_required(VERSION 3.21...4.1)
project(rowspan VERSION 0.3.0 LANGUAGES CXX)

if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "rowspan's kernels use the vector types of GCC and Clang. On Windows, build "
                      "with MinGW-w64: set CMAKE_GENERATOR=Ninja and CXX=g++")
endif()
set(least_GNU 11)
set(least_Clang 14)
if(CMAKE_CXX_COMPILER_VERSION VERSION_LESS "${least_${CMAKE_CXX_COMPILER_ID}}")
  message(FATAL_ERROR "rowspan needs GCC ${least_GNU} or Clang ${least_Clang} or later, and found "
                      "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}; set CXX to another")
endif()

# On Windows and macOS each Python package brings its own OpenMP runtime, and two in one process
# can crash it.
if(SKBUILD AND (WIN32 OR APPLE))
  set(openmp_default OFF)
else()
  set(openmp_default ON)
endif()
option(ROWSPAN_OPENMP "Use OpenMP if the compiler has it, in place of std::thread" ${openmp_default})
option(ROWSPAN_COMPILED "Build and install the library rowspan::compiled" OFF)
option(ROWSPAN_TESTS "Build the C++ tests" OFF)
option(ROWSPAN_BENCHMARKS "Build the C++ microbenchmarks" OFF)
option(ROWSPAN_WERROR "Treat warnings in the project's own binaries as errors" OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)

include(GNUInstallDirs)
include(third_party/Eigen.cmake)
include(cmake/Algorithms.cmake)
include(cmake/InstructionSets.cmake)
include(cmake/MovedHeaders.cmake)

add_library(rowspan INTERFACE)
add_library(rowspan::rowspan ALIAS rowspan)
target_compile_features(rowspan INTERFACE cxx_std_20)
target_include_directories(rowspan INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                           $<BUILD_INTERFACE:${ROWSPAN_MOVED_HEADERS_DIR}>
                           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
find_package(Threads REQUIRED)
target_link_libraries(rowspan INTERFACE Eigen3::Eigen Threads::Threads ${CMAKE_DL_LIBS})
# On Windows GCC stores AVX vectors as if the stack were aligned for them, which it is not (its bug
# 54412). And the templates need more sections than an ordinary object file can have.
set(is_mingw_gcc "$<AND:$<PLATFORM_ID:Windows>,$<COMPILE_LANG_AND_ID:CXX,GNU>>")
target_compile_options(rowspan INTERFACE $<${is_mingw_gcc}:-Wa,-muse-unaligned-vector-move>
                       $<${is_mingw_gcc}:-Wa,-mbig-obj>)

set(ROWSPAN_USES_OPENMP OFF)
if(ROWSPAN_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    set(ROWSPAN_USES_OPENMP ON)
    target_link_libraries(rowspan INTERFACE OpenMP::OpenMP_CXX)
  endif()
endif()
if(NOT ROWSPAN_USES_OPENMP)
  # The kernels' `omp simd` loops need no runtime. With them the speed and the bits are the same.
  target_compile_options(rowspan INTERFACE $<$<COMPILE_LANGUAGE:CXX>:${ROWSPAN_FLAG_PREFIX}-fopenmp-simd>)
endif()

if(SKBUILD)
  add_subdirectory(cpp/bindings)
  return()
endif()

add_subdirectory(cpp/compiled)

include(CMakePackageConfigHelpers)
set(config_dir ${CMAKE_INSTALL_DATADIR}/cmake/rowspan)
configure_file(cmake/rowspanConfig.cmake.in rowspanConfig.cmake @ONLY)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/rowspanConfigVersion.cmake
                                 COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(TARGETS rowspan EXPORT rowspanTargets)
install(EXPORT rowspanTargets NAMESPACE rowspan:: DESTINATION ${config_dir})
install(FILES ${PROJECT_BINARY_DIR}/rowspanConfig.cmake
              ${PROJECT_BINARY_DIR}/rowspanConfigVersion.cmake DESTINATION ${config_dir})
install(DIRECTORY cpp/include/ ${ROWSPAN_MOVED_HEADERS_DIR}/ TYPE INCLUDE)

if(ROWSPAN_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
if(ROWSPAN_BENCHMARKS)
  add_subdirectory(bench/cpp)
endif()
