"""Where a model's components lie: the distances between them, and transforms over them."""
