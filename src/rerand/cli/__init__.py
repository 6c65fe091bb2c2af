"""The `rerand` command."""
