"""The life of an experiment: its ledger, its plan, its tasks and the outages that it waits out."""
