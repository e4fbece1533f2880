"""`cnn`, `lenet5` and `linear` trained without autograd, as matrix products on fixed buffers.

These models are so small that torch spends most of a step around the arithmetic rather than in
it. This is the same computation in float32, and the tests hold it to the torch models.
"""
