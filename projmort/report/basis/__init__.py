"""What `projmort basis` works out and writes."""
