"""What `projmort inequality` works out and writes."""
