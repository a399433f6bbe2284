"""The default method: a compiled Gibbs sampler."""
