"""The additive model: its private basis, the search for its pairs, and its final tables."""
