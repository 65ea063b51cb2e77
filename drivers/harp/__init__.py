"""PicoQuant's MultiHarp and HydraHarp, through MHLib and HHLib."""
