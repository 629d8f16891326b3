"""What every part shares: the settings, the records, the request protocol and the mathematics."""
