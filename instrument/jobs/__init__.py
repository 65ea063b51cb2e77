"""Files and a setup in, a frozen result out."""
