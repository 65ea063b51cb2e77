"""Every kind of file that Substep reads."""

from .photon_file import PhotonFile, load, open_recording, open_recordings

__all__ = ["PhotonFile", "load", "open_recording", "open_recordings"]
