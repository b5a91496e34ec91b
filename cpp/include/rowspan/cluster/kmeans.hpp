// kmeans and KMeansOptions, with predict for the result.
#pragma once

#include "rowspan/api/kmeans.hpp"
#include "rowspan/cluster/flats.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/cluster/kmeans/solver.hpp"
#endif
