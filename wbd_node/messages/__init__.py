"""From the ports' messages to a Sample, and from an Estimate to messages."""
