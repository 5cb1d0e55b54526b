"""Statistics of a store, computed in bounded memory."""
