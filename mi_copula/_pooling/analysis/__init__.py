"""Fit an analysis to each completed dataset."""
