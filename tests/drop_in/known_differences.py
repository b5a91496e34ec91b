"""scikit-learn's tests that our estimators fail, by cause. "docs" is docs/estimators.md's table."""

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
}
