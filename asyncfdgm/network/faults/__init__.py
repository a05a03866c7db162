"""What can go wrong: loss and delay, outages, node events and rules."""
