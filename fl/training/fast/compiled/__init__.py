"""Networks as vector code, which LLVM compiles for the processor and the shape of the data.

BLAS has no bfloat16, and it cannot fuse a product with the pooling after it. Numba can neither
keep a tile of sums in registers nor name an instruction.
"""
