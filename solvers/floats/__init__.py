"""HiGHS, CVXPY and the sweep."""
