"""How much data the step-size question needs, by simulating it."""
