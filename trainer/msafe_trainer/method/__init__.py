"""MSAFE on plain arrays: design → penalty → folds → solver → search → selection → ridge."""
