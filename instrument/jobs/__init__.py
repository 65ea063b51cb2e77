"""One `run_` function for each job: files and a setup in, a frozen result out."""
