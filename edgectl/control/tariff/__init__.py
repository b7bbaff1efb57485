"""What energy and peaks cost: the rates, their calendar, and the demand that has been metered."""
