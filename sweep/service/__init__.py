"""A learner behind HTTP: the server of `sweep serve`, and its client."""
