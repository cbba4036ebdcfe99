"""One reader of tables, for every command."""
