"""SPSS, Stata and SAS files, with their codes, labels and dates."""
