"""Analyses of a trial: treatment effects and tipping points."""
