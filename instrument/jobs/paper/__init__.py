"""The study of Zarrabi et al., run again by their method and by the default."""
