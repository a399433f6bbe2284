"""Hamiltonian Monte Carlo for the t and Frank copulas, with the gaps integrated out."""
