"""How errors grow, and whether the observations see the directions in which they do."""
