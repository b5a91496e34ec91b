// Clustering by subspaces or flats: by local search, robustly for one subspace, or with a proof.
#pragma once

#include <optional>

#include "rowspan/api/flats.hpp"

namespace rowspan {

enum class FlatsInit : std::uint8_t {
  kAuto,   // local search from seeds and from spectral clustering: for the least cost
  kGraph,  // spectral clustering, then only refinement: for the true labels
  kSeeds,  // local search from seeds alone
};

struct ProjectiveOptions {
  Index n_clusters = 0;            // the number of flats
  Index dim = 0;                   // the dimension of each
  bool affine = false;             // false: they pass through the origin, unless dim is 0
  double p = 2;                    // the cost is the weighted sum of distance^p
  std::optional<int> n_init{};     // local searches from seeds; by default, more for small problems
  int max_iter = 100;              // the most steps of refinement on all the rows
  std::uint64_t random_state = 0;  // the seed
  FlatsInit init = FlatsInit::kAuto;  // ignored if init_labels or init_flats is given
  // The caller's own start, which is refined without local search: either a label for each row,
  // with -1 for rows to ignore, or flats.
  Indices init_labels{};
  std::optional<Flats<double>> init_flats{};
  // A row that is farther from every flat gets the label -1, costs this distance, and moves no
  // flat.
  std::optional<double> max_distance{};
};

// Flats that locally minimise the weighted sum of each row's distance^p to its nearest flat.
template <class S>
Flats<S> projective_clustering(const Matrix<S>& matrix, ProjectiveOptions options);

struct SubspaceOptions {
  Index rank = 0;                  // the subspace's dimension
  double p = 1;                    // the cost is the weighted sum of distance^p
  bool affine = false;             // false: it passes through the origin
  int max_iter = 100;              // the most steps of refinement on all the rows
  std::uint64_t random_state = 0;  // the seed
};

// Fits one subspace or flat, to minimise the sum of distance^p. With p < 2 it resists outliers.
template <class S>
Flats<S> fit_subspace(const Matrix<S>& x, const SubspaceOptions& options);

// Where a lower bound came from.
enum class Proof : std::uint8_t {
  kNone,        // no positive bound was found
  kSpectrum,    // the error of a truncated SVD
  kPartitions,  // branch and bound over partitions of the rows
  kNet,         // branch and bound over a δ-net of flats
  kRowSpans,    // δ-nets in the spans of subsets of the rows
};

struct PtasOptions {
  Index n_clusters = 0;  // the number of flats
  Index dim = 0;         // the dimension of each
  double eps = 0;        // prove a cost of at most (1 + eps) * optimum; must be given
  bool affine = false;   // false: they pass through the origin, unless dim is 0
  // An upper bound on the optimum, which sets how fine the nets start. By default it comes from a
  // local search.
  std::optional<double> bound{};
  double max_seconds = 60;         // after this, return the best flats and bound so far
  std::uint64_t random_state = 0;  // the seed
  std::optional<int> n_init{};     // starts of the initial local search
};

template <class S>
struct CertifiedFlats : Flats<S> {
  bool certified = false;      // cost <= (1 + eps) * lower_bound, or the cost is rounding error
  double lower_bound = 0;      // on the optimum
  Index visited = 0;           // tuples of net cells that were examined
  double log10_tuples = 0;     // log₁₀ of the tuples that a search without pruning would examine
  Proof proof = Proof::kNone;  // where lower_bound came from
};

// Projective clustering for p = 2, with a lower bound on the optimum. Only for small problems: the
// time is exponential in n_clusters * dim * d, and all the rows are held in memory.
template <class S>
CertifiedFlats<S> projective_ptas(const Matrix<S>& matrix, const PtasOptions& options);

}  // namespace rowspan
