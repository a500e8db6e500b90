"""The formats behind `projmort.export`."""
