"""A likelihood for large models with structure: two chains at once, at 16 offsets side by side."""
