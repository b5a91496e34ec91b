// A released name for rowspan/ptas/ptas.hpp.
#pragma once

#include "rowspan/ptas/ptas.hpp"
