"""Array files in every format, with odd values, shapes and flags, and then damaged."""

import h5py
import numpy as np
import tifffile
from scipy.io import savemat

from instrument_sim.pixel_size import of_series
from streamer.offline.captures import CaptureOptions
from streamer.offline.readers.items import ArrayOptions
from streamer.offline.truth import truth_file
from tests.fuzz.commands import inspect_and_estimate
from tests.fuzz.mutation import damage, spoiled
from tests.support.arrays import draw_counts, save_hdf5, save_ome, save_virtual


def _npy(rng, path, array):
    with path.open("wb") as file:
        rng.choice((np.save, np.save, np.savez, np.savez_compressed))(file, array)


def _matlab(rng, path, array):
    content = rng.choice((array, {"raw": array, "fs": 1e8}, np.array([array, "text"], object)))
    savemat(path, {"y": content}, appendmat=False, do_compression=rng.random() < 0.5)


def _hdf5(rng, path, array):
    chunks = tuple(rng.randint(-(-size // 3), size) for size in array.shape)
    layout = rng.choice(({}, {"chunks": chunks}, {"chunks": chunks, "compression": "gzip"}))
    written = slice(rng.choice((None, None, rng.randrange(len(array)))))
    with h5py.File(path, "w", libver=rng.choice(("earliest", "latest"))) as file:
        file.create_dataset("run/y", array.shape, array.dtype, **layout)[written] = array[written]
        file["run"].attrs["sample_rate"] = 1e8
        file["entry"] = h5py.SoftLink("/run")


def _linked(rng, path, array):
    save_hdf5(path.with_name("part.h5"), array, "run/y")
    with h5py.File(path, "w") as file:
        file["entry"] = h5py.ExternalLink("part.h5", rng.choice(("/", "run", "run/y")))


def _external(rng, path, array):
    first = rng.randrange(array.nbytes)
    path.with_name("0.raw").write_bytes(array.tobytes()[:first])
    path.with_name("1.raw").write_bytes(array.tobytes()[first:])
    parts = [("0.raw", 0, first + 1), ("1.raw", 1, h5py.h5f.UNLIMITED)]
    with h5py.File(path, "w") as file:
        file.create_dataset("y", array.shape, array.dtype, external=parts)


def _virtual(rng, path, array):
    save_virtual(path, array[:4], [f"{k}.h5" for k in range(len(array[:4]))])


def _tiff(rng, path, array):
    kinds = [{}, {"metadata": None}, {"compression": "zlib"}, {"ome": True}, {"bigtiff": True}]
    if array.dtype in ("u1", "<u2", "<f4"):
        kinds.append({"imagej": True, "resolution": (2, 2), "metadata": {"unit": "nm"}})
    array = array.astype("f4") if array.dtype.char in "eqQ" else array
    tifffile.imwrite(path, array, photometric="minisblack", **rng.choice(kinds))


def _ome_set(rng, path, array):
    with np.errstate(all="ignore"):
        stack = np.resize(array.astype("u1"), (2, 6, 8, 8))
    parts = save_ome(path.parent, [stack], [(0, range(5)), (0, range(5, rng.choice((9, 12))))])
    path.write_bytes(rng.choice(parts).read_bytes())


SAVERS = (_npy, _npy, _matlab, _hdf5, _hdf5, _linked, _external)


def _side_files(rng, path, shape):
    """The truth of a simulation, and the known doses of `--lam`."""
    eta, lam = (spoiled(rng, np.full(shape, value)) for value in (5.0, 20.0))
    np.savez(truth_file(path), eta=eta, lam=lam)
    rng.choice((_npy, _matlab, _hdf5))(rng, path.with_name("lam.data"), lam)


def case(rng, folder):
    shape = [rng.choice((1, 2, 3)), *(rng.choice((1, 2, 5, 8, 16, 17)) for _ in "hw")]
    shape, n = shape[rng.randrange(2) :], rng.choice((2, 3, 16, 40))
    array = draw_counts(np.full(shape, rng.choice((0.1, 5))), n=n, seed=rng.randrange(100))
    array = spoiled(rng, array.astype(rng.choice(("u1", "u1", "<u2", ">i2", "f2", "<f4", ">f8"))))
    order = rng.choice((list(range(array.ndim)), rng.sample(range(array.ndim), array.ndim)))
    axes = "".join("fhwn"[-array.ndim :][axis] for axis in order)
    save = rng.choice((*SAVERS, _virtual, _virtual, _tiff, _tiff, _tiff, _ome_set))
    save(rng, path := folder / "a.data", array.transpose(order))
    if (luck := rng.random()) < 0.2:
        _side_files(rng, path, shape)
    damage(rng, folder)
    waveform = rng.random() < 0.2
    options = ArrayOptions(
        axes=rng.choice((None, axes, axes)),
        dwell_s=n / 1e8 if waveform else None,
        waveform=waveform,
        capture=CaptureOptions(),
        order=rng.choice((None, None, "serpentine", "serpentine-aligned")),
        line_repeats=rng.choice((None, None, None, None, 2)),
        tiff_pixel_size=of_series,
    )
    lam = folder / "lam.data"  # the command line reports a missing file
    known = {"method": "dt-nominal", "lam": str(lam)} if luck < 0.1 and lam.exists() else {}
    inspect_and_estimate(rng, path, options, **known)
