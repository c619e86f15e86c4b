"""The commands that only listen to a running robot."""
