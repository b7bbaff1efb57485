"""What a backtest found, told to people: in the terminal, and as one page."""
