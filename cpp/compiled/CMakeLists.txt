# rowspan::compiled: the same interface, with the algorithms in a static library. Unless
# ROWSPAN_COMPILED asks for it, it is built only when something links it.
set(ROWSPAN_COMPILED_ISA "best" CACHE STRING
    "The instruction set of rowspan::compiled: best (this machine's), baseline, avx2 or avx512")
rowspan_resolve_isas(${ROWSPAN_COMPILED_ISA} isa)

add_library(rowspan_compiled STATIC)
add_library(rowspan::compiled ALIAS rowspan_compiled)
set_target_properties(rowspan_compiled PROPERTIES EXPORT_NAME compiled
                      EXCLUDE_FROM_ALL $<NOT:$<BOOL:${ROWSPAN_COMPILED}>>)
target_link_libraries(rowspan_compiled PUBLIC rowspan::rowspan)
rowspan_add_algorithms(rowspan_compiled ${isa})
# The caller frees Eigen matrices that the library allocates, so both must align them alike,
# whatever their instruction sets.
target_compile_definitions(rowspan_compiled INTERFACE ROWSPAN_COMPILED EIGEN_MAX_ALIGN_BYTES=64)
if(ROWSPAN_COMPILED)
  install(TARGETS rowspan_compiled EXPORT rowspanTargets)
endif()
