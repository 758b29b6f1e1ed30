"""What sums of risks and compound sums share."""
