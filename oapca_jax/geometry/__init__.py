"""The parts that the learners are made of: weights, corners and the flat-tailed spectrum."""
