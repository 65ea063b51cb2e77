"""Photon-HDF5 files that grow during a run and survive a kill at any moment."""
