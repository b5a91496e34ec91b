// sketch and SketchOptions.
#pragma once

#include "rowspan/passes/products/map_rows.hpp"
#include "rowspan/sketch/sketch_map.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/sketch/methods.hpp"
#endif
