"""The droopcert command."""
