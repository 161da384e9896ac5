"""The round for CPUs in C++. The JAX round stays the definition: see docs/native.md."""
