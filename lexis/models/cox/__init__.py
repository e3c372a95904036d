"""Cox regression: a formula layer, over a layer of arrays, over the kernels."""
