"""One model for each kind of asset, rebuilt from each snapshot, and the contract that they meet."""
