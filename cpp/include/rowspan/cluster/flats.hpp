// Flats, the result of every clustering, and its predict, distances and nearest.
#pragma once

#include "rowspan/cluster/common/labelling.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/cluster/common/predict.hpp"
#include "rowspan/cluster/medoids/medoids.hpp"
#endif
