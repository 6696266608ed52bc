"""Answers from gradients: the best harvest, and the parameters that matter most."""
