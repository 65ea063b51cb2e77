"""The binned Beta and Gaussian HMMs of the paper."""
