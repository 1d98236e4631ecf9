"""Why an ensemble leaves its limit: the gap, divided among its causes. Start at `division`."""
