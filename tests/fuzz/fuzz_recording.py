"""Fuzz the recording reader, `inspect` and `estimate` with atheris (pip install atheris):

NUMBA_BOUNDSCHECK=1 python -m tests.fuzz.fuzz_recording -max_total_time=600
"""

import logging
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["streamer"]):
    from tests.support.recordings import FORMAT_1, forge, read_every_way, seeds


def main():
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        corpus, path = Path(folder, "corpus"), Path(folder, "input.mcap")
        corpus.mkdir()
        for number, seed in enumerate(seeds()):
            (corpus / str(number)).write_bytes(seed)

        def read(data):
            path.write_bytes(forge(data or b"\0"))
            read_every_way(path)

        path.write_bytes(FORMAT_1.read_bytes())
        read_every_way(path)  # compiles the kernels, which would count as a time-out
        atheris.Setup([sys.argv[0], "-timeout=60", *sys.argv[1:], str(corpus)], read)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
