#include "runtime/isa.hpp"

namespace csimage {
namespace {

#if defined(__aarch64__) || defined(_M_ARM64)
constexpr const char* kNames[] = {"neon"};
#else
constexpr const char* kNames[] = {"baseline", "avx2", "avx512"};
#endif

Isa active = widest_isa();

}  // namespace

Isa widest_isa() {
#ifdef CSIMAGE_WIDE_X86
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return Isa::kBaseline;
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
                      __builtin_cpu_supports("avx512cd");
  return avx512 ? Isa::kAvx512 : Isa::kAvx2;
#else
  return Isa::kBaseline;
#endif
}

Isa active_isa() { return active; }
std::string active_isa_name() { return kNames[int(active)]; }
std::vector<std::string> available_isas() { return {kNames, kNames + int(widest_isa()) + 1}; }

bool use_isa(const std::string& name) {
  for (int i = 0; i <= int(widest_isa()); ++i) {
    if (name != kNames[i] && name != "baseline") continue;
    active = Isa(i);
    return true;
  }
  return false;
}

}  // namespace csimage
