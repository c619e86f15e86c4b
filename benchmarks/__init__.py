"""Speed and accuracy figures. Run them with `make bench`; no test asserts a time."""
