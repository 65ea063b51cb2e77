"""Background, the searches, selection, and the statistics of a burst."""
