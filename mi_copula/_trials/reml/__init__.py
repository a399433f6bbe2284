"""A normal model of repeated measures, fitted by restricted maximum likelihood."""
