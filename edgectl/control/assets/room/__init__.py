"""A cooling zone is a leaking battery: a room colder than its setpoint holds a charge."""
