"""Array files as acquisition programs leave them, and what is read from them."""

import h5py
import numpy as np
import tifffile

from streamer.offline.readers.arrays import open_counts


def draw_counts(eta, lam=20.0, n=50, seed=0):
    rng = np.random.default_rng(seed)
    particles = rng.poisson(np.broadcast_to(lam, eta.shape)[..., None] / n, (*eta.shape, n))
    return rng.poisson(particles * eta[..., None]).astype("u1")


def read_all(path, **options):
    """The whole array with NaN for missed visits, and its warnings as one text."""
    with open_counts(path, **options) as array:
        frames, sweeps, width, n = array.shape
        found = np.full((frames, sweeps * width, n), np.nan)
        for frame, index, block in array.blocks():
            found[frame, index : index + len(block)] = block
        assert array.missed == np.isnan(found[..., 0]).sum()
        return found.reshape(array.shape), "\n".join(array.warnings)


def save_hdf5(path, array, name="data", **options):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=array, **options)
    return path


def save_virtual(path, array, names):
    """One source for each index of the first axis, saved under its name as seen from `path`."""
    layout = h5py.VirtualLayout(array.shape, array.dtype)
    for number, name in enumerate(names):
        save_hdf5(path.parent / name, array[number])
        layout[number] = h5py.VirtualSource(str(name), "data", array.shape[1:])
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("counts", layout)
    return path


def save_ome(folder, images, parts, run="run"):
    """Stacks of (T, Z, Y, X) as an OME-TIFF set. `parts` holds, for each file, the number of its
    stack and the range of its pages there.
    """
    described = ""
    for number, image in enumerate(images):
        frames, depth, height, width = image.shape
        described += (
            f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYZCT" '
            f'Type="uint8" SizeT="{frames}" SizeC="1" SizeZ="{depth}" SizeY="{height}" '
            f'SizeX="{width}" PhysicalSizeX="{number + 1}" PhysicalSizeXUnit="nm">'
        )
        for k, (owner, pages) in enumerate(parts):
            described += (owner == number) * (
                f'<TiffData FirstT="{pages.start // depth}" FirstZ="{pages.start % depth}" IFD="0" '
                f'PlaneCount="{len(pages)}"><UUID FileName="{k}.ome.tif">{run}{k}</UUID></TiffData>'
            )
        described += "</Pixels></Image>"
    paths = [folder / f"{k}.ome.tif" for k in range(len(parts))]
    for k, (owner, pages) in enumerate(parts):
        stack = images[owner].reshape(-1, *images[owner].shape[2:])[pages]
        text = f'<?xml version="1.0"?><OME UUID="{run}{k}">{described}</OME>'
        tifffile.imwrite(paths[k], stack, description=text, metadata=None, photometric="minisblack")
    return paths


def cut(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    return path
