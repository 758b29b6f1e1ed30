"""The total of several risks, whose dependence is unknown or which are independent."""
