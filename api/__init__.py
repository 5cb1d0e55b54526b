"""The HTTP interface: routes, access and request limits."""
