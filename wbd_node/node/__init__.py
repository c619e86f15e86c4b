"""The live node: its loop, its RPC commands, its outputs and its status."""
