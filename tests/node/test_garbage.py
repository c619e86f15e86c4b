"""The loop's own garbage collection."""

import subprocess
import sys

# In a process of its own, since the collector takes the interpreter's over.
SCRIPT = """
import collections, gc, sys
from wbd_node.node.process import GarbageCollector

def run(make):
    full = gc.get_stats()[2]["collections"]
    kept = collections.deque(maxlen=30)  # for long enough to grow old
    most = 0
    for _ in range(2000):
        kept.append([make() for _ in range(50)])
        collector.collect()
        most = max(most, sys.getallocatedblocks())
    print(gc.get_stats()[2]["collections"] - full, most / start)

def cycle():
    items = []
    items.append(items)
    return items

start = sys.getallocatedblocks()
collector = GarbageCollector()
run(list)
run(cycle)
"""


def test_only_growth_causes_a_full_collection_and_that_bounds_it():
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    plain_collections, _, cyclic_collections, growth = map(float, printed.split())
    assert plain_collections == 0
    assert cyclic_collections > 0
    assert growth < 1.6
