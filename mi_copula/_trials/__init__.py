"""Analyses of a trial: treatment effects, the MMRM, and sensitivity to what is assumed of gaps."""
