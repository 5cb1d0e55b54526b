"""The spec: reading it, checking it, and expanding it into points."""
