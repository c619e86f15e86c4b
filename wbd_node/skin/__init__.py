"""From taxel readings to touches: geometry, baselines, clusters and wrenches.

A part's port has *channels*, of which the *taxels* are those that feel pressure. A
*frame* is one message of that port. An *activation* is a taxel's counts above its rest.
"""
