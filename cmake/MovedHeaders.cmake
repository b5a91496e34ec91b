# Released include paths whose headers held only rowspan::detail, and have moved or gone. Each is
# generated, to include the whole library. Those that declared public names are in the source tree.
set(moved_headers
    cluster/lloyd/auction cluster/lloyd/capped_assignment cluster/common/few_rows
    cluster/kmeans/stream
    cluster/few_rows cluster/fit_flats cluster/flat_net cluster/graph_start cluster/kmeans_sketch
    cluster/label_watch cluster/local_search cluster/many_centers cluster/neighbour_step
    cluster/neighbours cluster/net_search cluster/partition cluster/partition_bound cluster/refine
    cluster/refit cluster/sample cluster/sample_solver cluster/seeding cluster/spectral
    cluster/split_merge cluster/suffix_bound cluster/training_rows core/crowding kernels/bounds
    kernels/flats kernels/products kernels/projector linalg/lanczos linalg/lanczos_estimates
    linalg/products linalg/symmetric_operator lowrank/accuracy lowrank/accurate_svd
    lowrank/common/accuracy lowrank/lanczos/component_rule lowrank/lanczos/stopping_rule
    lowrank/auto_svd lowrank/frequent_directions lowrank/gram_svd lowrank/holdout lowrank/krylov
    lowrank/krylov_svd lowrank/lanczos lowrank/lanczos_svd lowrank/published_svd lowrank/route
    lowrank/sampled_start lowrank/span_fit lowrank/stopping_rule lowrank/total_error_svd
    lowrank/turnstile passes/assign passes/back_product passes/column_slab passes/column_spreads
    passes/coordinates passes/covariance passes/distances passes/flat_moments passes/fused_product
    passes/gather passes/gram passes/map_rows passes/project passes/row_sample passes/row_slots
    passes/survey passes/tally)

set(ROWSPAN_MOVED_HEADERS_DIR ${PROJECT_BINARY_DIR}/moved/include)
foreach(name IN LISTS moved_headers)
  file(CONFIGURE OUTPUT ${ROWSPAN_MOVED_HEADERS_DIR}/rowspan/${name}.hpp CONTENT
       "// A released include path, whose contents have moved.\n#include \"rowspan/rowspan.hpp\"\n")
endforeach()
