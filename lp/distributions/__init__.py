"""Laws from outside, such as SciPy's, and their integrals in floats."""
