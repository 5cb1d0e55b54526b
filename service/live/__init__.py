"""Live filters that a service holds."""
