"""The paper's other methods, kept for comparison: URR and the two integer programs."""
