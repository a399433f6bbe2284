"""Conditional-mean imputation, with inference by resampling (Wolbers and others, 2022)."""
