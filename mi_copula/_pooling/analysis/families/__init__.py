"""The models that a formula can stand for, each fitted to one completed dataset."""
