"""A filter that takes its measurements one at a time, with the kernel of a batch run."""
