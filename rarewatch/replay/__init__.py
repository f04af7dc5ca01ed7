"""What would have fired on history."""
