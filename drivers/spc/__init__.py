"""Becker & Hickl's SPC cards, through the SPCM DLL."""
