"""Finding the table on a sheet: its header, labels and numbers."""
