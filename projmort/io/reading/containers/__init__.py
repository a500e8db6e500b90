"""File formats, each brought to sheets of text."""
