"""What is measured of each run: in the compiled program if it can be, and else on the host."""
