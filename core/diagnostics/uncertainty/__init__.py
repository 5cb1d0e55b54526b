"""What a filter says of its own error."""
