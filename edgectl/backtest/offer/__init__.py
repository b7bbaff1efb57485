"""How many kW a site can promise to a programme, found by trying events on its own past."""
