"""All that imitates wholeBodyDynamics: its ports, its RPC dialects and its XML."""
