"""The constants and bounds in the papers' theorems."""
