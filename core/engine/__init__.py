"""One batch of runs: starting states, the time loop, integrators and compiling."""
