"""The live web page.

It is a plain client of the node's ports, so it cannot disturb the loop.
"""
