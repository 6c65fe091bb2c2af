"""What the commands do with users' files: assign a table's units, and read their outcomes."""
