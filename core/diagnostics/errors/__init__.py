"""How far the estimate is from the truth, and whether it has lost it."""
