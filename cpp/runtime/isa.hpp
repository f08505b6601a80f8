// Which instruction set the kernels use.
#pragma once

#include <string>
#include <vector>

namespace csimage {

enum class Isa { kBaseline, kAvx2, kAvx512 };

Isa widest_isa();  // that this machine runs

// The widest, unless `use_isa` chose another.
Isa active_isa();
std::string active_isa_name();
std::vector<std::string> available_isas();

// Returns false for a name that is not available. Call it before any work starts.
bool use_isa(const std::string& name);

}  // namespace csimage
