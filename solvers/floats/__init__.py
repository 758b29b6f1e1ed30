"""HiGHS, CVXPY and the compiled sweep."""
