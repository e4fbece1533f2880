"""`cnn` with its convolutions in bfloat16. Sums, GroupNorm and the classifier are float32.

An activation is (position, image, channel), with channels in the lanes. The processor multiplies
pairs of bfloat16, which must lie along the axis that is summed over. So a factor is kept twice:
in pairs of channels for the products that pass through a layer, and in pairs of images for the
gradient of its weight.
"""
