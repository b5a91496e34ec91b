// A released name for rowspan/sketch/distortion.hpp.
#pragma once

#include "rowspan/sketch/distortion.hpp"
