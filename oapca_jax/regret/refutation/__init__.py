"""The search for a counterexample to an inequality about one round."""
