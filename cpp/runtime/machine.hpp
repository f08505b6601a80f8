// What this machine offers.
#pragma once

namespace csimage {

enum class Isa { kBaseline, kAvx2, kAvx512 };

Isa widest_isa();
const char* name_of(Isa isa);

// The CPUs that this process may run on.
int available_cpus();

}  // namespace csimage
