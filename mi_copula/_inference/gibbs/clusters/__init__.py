"""The parameters of cluster effects, in a Gibbs chain."""
