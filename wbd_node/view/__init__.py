"""The web page, of a running node or of a recording.

It is a plain client of the node's ports, so it cannot disturb the loop.
"""
