"""Programs that run beside a scheduler and speak edgectl's topics for it."""
