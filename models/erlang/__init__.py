"""Mixed Erlang laws: fits to moments, and bounds when the rate is known (Cossette et al.)."""
