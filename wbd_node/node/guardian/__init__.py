"""A second process that hands the joints over when the node dies or stalls.

In the node, the loop calls `guardianship`, and `keeper` keeps a guardian running. In
the guardian, `watch` decides when to act, `robot` commands the boards, and `repeater`
feeds them meanwhile. `link` is what the two processes share.
"""
