"""`simulate` and `transient`, with the arguments and costs that `validate` shares."""
