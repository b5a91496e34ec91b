// eigenpairs(): the dense symmetric eigenproblem.
#pragma once

#include "rowspan/core/subsets.hpp"
#include "rowspan/linalg/parallel_products.hpp"
#include "rowspan/linalg/spectrum.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/linalg/divide_and_conquer.hpp"
#endif
