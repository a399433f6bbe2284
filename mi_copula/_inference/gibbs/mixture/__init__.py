"""The sampler of a mixture of Gaussian copulas."""
