"""The least measure that is proved safe, its costs and its sentences."""
