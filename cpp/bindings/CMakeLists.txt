# One hidden-visibility module for each instruction set: in a single shared object the linker
# would mix the sets' inline functions.
if(NOT PYBIND11_USE_CROSSCOMPILING)
  set(interpreter Interpreter)
endif()
find_package(Python REQUIRED COMPONENTS ${interpreter} Development.Module)
find_package(pybind11 CONFIG REQUIRED)

set(ROWSPAN_ISAS "host" CACHE STRING
    "host (baseline and this machine's best), best, all, or a list from baseline;avx2;avx512")
rowspan_resolve_isas("${ROWSPAN_ISAS}" isas)
message(STATUS "rowspan: instruction sets ${isas}")

python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
target_include_directories(_cpu PRIVATE ${PROJECT_SOURCE_DIR}/cpp/include)
target_compile_features(_cpu PRIVATE cxx_std_20)
rowspan_tune(_cpu baseline)
install(TARGETS _cpu DESTINATION rowspan)

# The bindings hold no kernels, so one copy serves every instruction set. They share most of
# pybind11's templates, so they compile fastest as one unit.
add_library(bindings OBJECT clustering.cpp low_rank.cpp triplets.cpp remote.cpp sampling.cpp
            landmarks.cpp sketches.cpp ptas.cpp coresets.cpp matrices.cpp module.cpp)
target_link_libraries(bindings PRIVATE rowspan::rowspan pybind11::module)
target_compile_definitions(bindings PRIVATE ROWSPAN_COMPILED)
set(hidden CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
set_target_properties(bindings PROPERTIES ${hidden} POSITION_INDEPENDENT_CODE ON UNITY_BUILD ON
                      UNITY_BUILD_BATCH_SIZE 0)
rowspan_tune(bindings baseline)
target_compile_options(bindings PRIVATE ${ROWSPAN_FLAG_PREFIX}-O1)  # they have no hot loop

foreach(isa IN LISTS isas)
  set(target _core_${isa})
  add_library(algorithms_${isa} OBJECT internals.cpp)
  rowspan_add_algorithms(algorithms_${isa} ${isa})
  target_link_libraries(algorithms_${isa} PRIVATE rowspan::rowspan)
  set_target_properties(algorithms_${isa} PROPERTIES ${hidden})
  # Of two copies of an inline function the linker keeps the first, so the faster one leads.
  pybind11_add_module(${target} NO_EXTRAS $<TARGET_OBJECTS:algorithms_${isa}>
                      $<TARGET_OBJECTS:bindings>)
  target_link_libraries(${target} PRIVATE rowspan::rowspan)
  rowspan_tune(${target} ${isa})
  install(TARGETS ${target} DESTINATION rowspan)
endforeach()

install(DIRECTORY ${PROJECT_SOURCE_DIR}/cpp/include ${ROWSPAN_MOVED_HEADERS_DIR} DESTINATION rowspan)
