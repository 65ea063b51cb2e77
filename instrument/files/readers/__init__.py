"""Every kind of file that Substep reads."""

from .inputs import open_recordings
from .photon_file import PhotonFile, load, open_recording

__all__ = ["PhotonFile", "load", "open_recording", "open_recordings"]
