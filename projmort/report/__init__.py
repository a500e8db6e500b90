"""What the commands write: tables, pictures, and an HTML page that needs no other file and no network."""
