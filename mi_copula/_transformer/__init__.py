"""The transformer for scikit-learn."""
