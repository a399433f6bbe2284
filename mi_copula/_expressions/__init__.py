"""The one language of formulas and conditions. Text is parsed and interpreted, and never run."""
