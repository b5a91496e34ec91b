"""scikit-learn's and SciPy's tests that we fail, by cause.

"docs" is the table of differences in docs/estimators.md, or for svds in docs/switching.md.
"""

KNOWN = {
    "private API": (
        "pca_svd_solver_auto|n_init_auto|kmeans_init_auto_with_initial_centroids"
        "|sample_weight_init|sample_weight_zero"
    ),
    "wording": (
        "wrong_params|relocating_with_duplicates|kmeans_warns_less_centers_than_unique_points"
        "|incremental_pca_validation"
    ),
    "docs: every solver takes every n_components, and sparse input": (
        "pca_validation|n_components_mle_error|sparse_pca_solver_error|too_many_components"
    ),
    "docs: n_components=None means all, with arpack and in partial_fit": "n_components_none",
    "docs: partial_fit takes sparse batches": "incremental_pca_sparse",
    "docs: whitening leaves score alone": "pca_score",
    "docs: n_iter_": "kmeans_results|kmeans_relocated_clusters",
    "docs: max_iter leaves the search on a sample alone": "score_max_iter",
    "docs: sparse and dense input can number the clusters differently": "dense_sparse",
    "docs: verbose shows a progress bar": "kmeans_verbose",
    "docs: algorithm is not used, and an array for init gives no warning": (
        "warning_elkan_1_cluster|warning_n_init_precomputed_centers"
    ),
    "docs: svds refuses the smallest values and complex input": (
        r"svds?_\w+\[(.*-)?(SM|complex\d*)\b.*|small_sigma(2|_sparse)|small_sigma\[complex.*"
        r"|svds_diff0_docstring_example|svd_linop|svd_simple\[\w+-\w+-False.*"
    ),
    "docs: svds words its errors differently, takes a path, and allows k = min(A.shape)": (
        "svds_input_validation_(A|k_1|k_2|maxiter_2|tol_2|v0_1|v0_3)"
    ),
    "docs: svds does not use ncv, and a small problem needs no maxiter": (
        "svds_input_validation_ncv_[12]|svd_maxiter"
    ),
    "docs: svds solves a small problem without random numbers": "svd_(v0|rng|rng_3)",
}
# These expect LOBPCG's own warning about a small problem.
LOBPCG = (
    "svds_int_A|svds_parameter_k_which|svd_return_singular_vectors|svd_simple|svd_LM_ones_matrix"
    "|zero_matrix"
)
