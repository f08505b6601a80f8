#include "kernels/simd/simd.hpp"

namespace csimage::CSIMAGE_ISA {

KernelTable make_table() {
  KernelTable table{};
  install_vector(table);
  install_choosing(table);
  install_walsh(table);
  install_fourier(table);
  install_filters(table);
  install_matrix(table);
  install_variation(table);
  install_patches(table);
  install_matching(table);
  install_low_rank(table);
  return table;
}

}  // namespace csimage::CSIMAGE_ISA
