"""The nonlinear terms, each as a line plus a rest that is bounded and never sampled."""
