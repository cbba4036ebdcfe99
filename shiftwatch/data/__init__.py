"""Users' tables, rows, times and options, as checked arrays."""
