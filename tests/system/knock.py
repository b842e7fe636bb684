"""Tries a test's scheduler as three clients would, and prints what each finds."""

import sys
from pathlib import Path
from urllib.parse import urlsplit

from distributed import Client

from tests.access import ways_in

if __name__ == "__main__":
    address, key = sys.argv[1:]
    for name, (protocol, security) in ways_in(Path(key)).items():
        patience = 60 if name == "the key" else 3
        try:
            with Client(f"{protocol}://{address}", security=security, timeout=patience) as client:
                hosts = {urlsplit(worker).hostname for worker in client.nthreads()}
                print(f"{name}: workers on", *sorted(hosts))
        except OSError:
            print(f"{name}: turned away")
