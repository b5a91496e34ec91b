"""scikit-learn's and SciPy's tests that we fail, by cause.

"docs" is the table of differences in docs/estimators.md, or for svds in docs/switching.md.
"""

KNOWN = {
    "private API": (
        r"pca_svd_solver_auto|(n_init_auto|kmeans_init_auto_with_initial_centroids)\[KMeans.*"
        "|sample_weight_init|sample_weight_zero"
    ),
    "wording": (
        r"wrong_params\[param[1-4].*-KMeans\]|relocating_with_duplicates"
        "|kmeans_warns_less_centers_than_unique_points|incremental_pca_validation"
    ),
    "docs: every solver takes every n_components, and sparse input": (
        "pca_validation|n_components_mle_error|sparse_pca_solver_error"
        r"|too_many_components\[arpack-55\]"
    ),
    "docs: n_components=None means all, with arpack too": r"n_components_none\[.*arpack.*",
    "docs: partial_fit takes sparse batches": "incremental_pca_sparse",
    "docs: whitening leaves score alone": "pca_score",
    "docs: Nystroem calls the kernel on every row": "nystroem_callable",
    "docs: n_iter_": "kmeans_results",
    "docs: verbose shows a progress bar": "kmeans_verbose",
    "docs: algorithm is not used, and an array for init gives no warning": (
        r"warning_elkan_1_cluster|warning_n_init_precomputed_centers\[KMeans.*"
    ),
    "docs: svds refuses the smallest values and complex input": (
        r"svds?_\w+\[(.*-)?(SM|complex\d*)\b.*|small_sigma(2|_sparse)|small_sigma\[complex.*"
        r"|svds_diff0_docstring_example|svd_linop|svd_simple\[\w+-\w+-False.*"
    ),
    "docs: svds words its errors differently, takes a path, and allows k = min(A.shape)": (
        r"svds_input_validation_(A\[args[1-3]\]|k_2|maxiter_2|tol_2|v0_3)"
    ),
    "docs: svds does not use ncv, and a small problem needs no maxiter": (
        r"svds_input_validation_ncv_(2|1\[(?!4\]|5_0).*)|svd_maxiter"
    ),
    "docs: svds solves a small problem without random numbers": "svd_(v0|rng|rng_3)",
}
# Those that fail only when SciPy's test class asks for one solver.
_ARPACKS_LIMITS = r"svds_input_validation_(k_1\[3\]|v0_1\[7-True\])"
BY_SOLVER = {
    "ARPACK": _ARPACKS_LIMITS,
    "PROPACK": r"svds_input_validation_v0_1\[5-True\]",
    # The others expect LOBPCG's own warning about a small problem.
    "LOBPCG": (
        f"{_ARPACKS_LIMITS}|svds_int_A|svds_parameter_k_which|svd_return_singular_vectors"
        "|svd_simple|svd_LM_ones_matrix|zero_matrix"
    ),
}
