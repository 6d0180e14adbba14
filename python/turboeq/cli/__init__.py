"""The turboeq command."""
