"""The public calls and their results. They only wire the layers below."""
