"""What edgectl tells an operator: how it is now, why it decided as it did, and its history."""
