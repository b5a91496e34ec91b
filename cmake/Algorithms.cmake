# The compiled algorithms, which rowspan::compiled and each Python module are made of.
include_guard(GLOBAL)

# Adds them to `target`, for one instruction set. Each job is a unit of its own, so an edit compiles
# only the jobs that it concerns.
function(rowspan_add_algorithms target isa)
  set(folder ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/../cpp/compiled)
  # The longest come first, so that the cores finish together.
  set(units jobs/kmeans jobs/projective jobs/svd shared/passes shared/linalg jobs/selection
            jobs/tables jobs/landmarks jobs/sketch jobs/predict jobs/codebooks)
  list(TRANSFORM units REPLACE ".+" "${folder}/\\0.cpp")
  target_sources(${target} PRIVATE ${units})
  target_precompile_headers(${target} PRIVATE ${folder}/shared/instances.hpp)
  target_compile_definitions(${target} PRIVATE ROWSPAN_COMPILED ROWSPAN_BUILDING_LIBRARY NDEBUG)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  rowspan_tune(${target} ${isa})
endfunction()
