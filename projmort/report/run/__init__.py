"""What `projmort run` works out and writes."""
