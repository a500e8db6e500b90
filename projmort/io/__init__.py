"""Files: reading, exports and storage."""
