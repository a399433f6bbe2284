"""Estimates and errors that respect how the rows were sampled: weights, strata and clusters."""
