"""What a user can say: supports, facts, targets and laws."""
