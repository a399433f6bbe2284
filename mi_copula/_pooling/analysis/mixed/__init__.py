"""Mixed models as lme4 fits them, computed from sums over the clusters."""
