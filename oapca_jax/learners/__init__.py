"""The learner protocol, and one module for each learner."""
