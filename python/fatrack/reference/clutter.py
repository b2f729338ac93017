"""The clutter map of a Cartesian sensor, with every search done by sorting."""

from collections.abc import Sequence

import numpy as np

from fatrack._arrays import IntArray, RealArray

_NEIGHBOURS = 16
_MEMORY = 60
_SHIFTS = (0x5555555555555555, 0xAAAAAAAAAAAAAAAA)
_BURST_AGES = np.array([1, 4, 16])
_LOOKS = 128  # a key's lowest bits count the scans, which also breaks ties


def _places(cells: IntArray, shift: int) -> IntArray:
    """Along a Z-order curve: the cells' coordinates with their bits interleaved."""
    axes = cells.shape[1]
    bits = np.arange(55 // axes)
    digits = ((cells[:, :, None] + shift % 2 ** len(bits)) >> bits) & 1
    return np.asarray((digits << (bits * axes + np.arange(axes)[:, None])).sum(axis=(1, 2)))


def _density(keys: IntArray, own: int, scan: int, scans_held: int, axes: int) -> float:
    """Detections a scan and sensor's cell, around the key `own`."""
    cell = _LOOKS * (2 * np.pi) ** (axes / 2)

    def estimate(sample: IntArray, count: int, inside: int, reach: int) -> RealArray:
        """The density now, and the part of it that has lasted."""
        young = ((scan - sample[:, None]) % _LOOKS <= _BURST_AGES).sum(axis=0)
        burst = np.max((young - 3) / _BURST_AGES) * count / len(sample)
        rates = max(inside / scans_held, burst), inside / max(scans_held, _MEMORY / 2)
        return np.asarray(np.array(rates) * cell / (2 * reach))

    def within(cells: float) -> RealArray:
        reach = int(cells * cell / 2)
        near = keys[np.abs(keys - own) <= reach]
        taken = min(len(near), _NEIGHBOURS)
        return estimate(near[np.arange(taken) * len(near) // taken], len(near), len(near), reach)

    wanted = min(_NEIGHBOURS, 3 + scan)
    if len(keys) < wanted:
        return 0
    nearest = keys[np.argsort(np.abs(keys - own), kind="stable")[:wanted]]
    reach = int(np.abs(nearest - own).max())
    is_tight = reach < int(5 * cell)
    now, lasting = within(10) if is_tight else estimate(nearest, wanted, wanted - 1, reach)
    believed = max(lasting, 1 / 15)
    if now > believed and reach < int(30 * cell):
        return float(np.clip(within(60)[0], believed, now))
    return float(now)


def map_clutter(scans: Sequence[RealArray], std: float) -> list[RealArray]:
    """The density at each detection of each scan, from the scans before it. None is claimed."""
    first = next(scan for scan in scans if len(scan))
    origin, axes = first[np.lexsort(first.T[::-1])[0]], first.shape[1]
    cells = [np.floor((scan - origin) / std + 1 / np.pi).astype(np.int64) for scan in scans]
    densities = [np.zeros(len(scan)) for scan in scans]
    for shift in _SHIFTS:
        keys = [_places(part, shift) * _LOOKS + k % _LOOKS for k, part in enumerate(cells)]
        for k in range(1, len(scans)):
            held = min(k, _MEMORY + (k - _MEMORY) % 8)  # old scans go eight at a time
            past = np.sort(np.concatenate(keys[k - held : k]))
            densities[k] += [_density(past, own, k, held, axes) for own in keys[k]]
    return [density / (len(_SHIFTS) * (2 * np.pi * std**2) ** (axes / 2)) for density in densities]
