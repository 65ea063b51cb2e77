"""The parts of a sample, how they combine, and the choice among them."""
