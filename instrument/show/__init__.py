"""Results as a page, as figure files and as tables."""
