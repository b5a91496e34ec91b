// codebooks and CodebookOptions, with encode and decode for the result.
#pragma once

#include "rowspan/api/codebooks.hpp"
#include "rowspan/cluster/kmeans.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/cluster/codebooks/training.hpp"
#endif
