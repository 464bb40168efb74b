"""Four threads encode, compress, restore and index batches of records."""

import collections
import concurrent.futures
import hashlib
import json
import re
import sys
import zlib


def process(batch):
    records = [
        {"id": i, "text": f"entry {i * batch % 1009} of batch {batch} " * (1 + i % 40)}
        for i in range(400)
    ]
    restored = json.loads(zlib.decompress(zlib.compress(json.dumps(records).encode(), 1)))
    numbers = collections.Counter(
        number for record in restored[::8] for number in re.findall(r"\d+", record["text"])
    )
    return sorted(restored, key=lambda record: record["text"])[:20], numbers.most_common(5)


with concurrent.futures.ThreadPoolExecutor(max_workers=4) as pool:
    results = list(pool.map(process, range(int(sys.argv[1]))))
print(hashlib.sha256(repr(results).encode()).hexdigest())
