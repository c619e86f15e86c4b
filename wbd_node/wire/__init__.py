"""The iCub's port names and message layouts, as pure functions on nested lists."""
