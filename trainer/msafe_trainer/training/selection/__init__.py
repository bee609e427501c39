"""Sensor selection: proposal (MSAFE) → relevance → subsets."""
