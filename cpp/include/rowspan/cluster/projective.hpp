// projective_clustering, fit_subspace and their options.
#pragma once

#include "rowspan/api/projective.hpp"
#include "rowspan/cluster/kmeans.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/cluster/projective/solver.hpp"
#endif
