"""How well a filter predicts its observations."""
