// svd and SvdOptions: the truncated SVD, and PCA.
#pragma once

#include "rowspan/api/svd.hpp"
#include "rowspan/lowrank/common/solve.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/lowrank/gaps/fit_gaps.hpp"
#include "rowspan/lowrank/robust/trimming.hpp"
#include "rowspan/lowrank/svd/methods.hpp"
#endif
