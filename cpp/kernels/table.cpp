#include "kernels/table.hpp"

namespace csimage {

namespace baseline {
KernelTable make_table();
}
namespace avx2 {
KernelTable make_table();
}
namespace avx512 {
KernelTable make_table();
}

namespace {

// Filled on loading, so that no thread and no forked child ever waits for them.
const KernelTable kTables[] = {
    baseline::make_table(),
#ifdef CSIMAGE_WIDE_X86
    widest_isa() >= Isa::kAvx2 ? avx2::make_table() : KernelTable{},
    widest_isa() >= Isa::kAvx512 ? avx512::make_table() : KernelTable{},
#endif
};

}  // namespace

const KernelTable* active_kernels = &kTables[int(widest_isa())];

void use_kernels(Isa isa) { active_kernels = &kTables[int(isa)]; }
Isa active_isa() { return Isa(active_kernels - kTables); }

}  // namespace csimage
