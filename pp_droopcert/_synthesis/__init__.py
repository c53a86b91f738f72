"""Linear programs that propose controllers. The certificates prove them."""
