"""`cnn`, `lenet5` and `linear` trained without autograd, on fixed buffers.

These models are so small that torch spends most of a step around the arithmetic rather than in
it. This is the same computation, and the tests hold it to the torch models. `cnn` in float32 is
matrix products of BLAS. `cnn` in bfloat16, `lenet5` and `linear` are in `compiled`.
"""
