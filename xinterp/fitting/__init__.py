"""Folds, scores, cross-validation and selection."""
