"""Several conditions of one experiment: their joint fit, what differs, and series."""
