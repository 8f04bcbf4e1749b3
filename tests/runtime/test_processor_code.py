"""Each processor's way to multiply bytes gives the same integers."""

import numpy as np
import pytest

from kmtest.runtime import loader
from kmtest.runtime.compiler.objects import object_code
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Ints1
from kmtest.runtime.simd import add_byte_products, add_halves, add_short_byte_products, flat, load, store
from kmtest.runtime.target import LEVELS, this_target


@kernel
def multiply_bytes(totals: Ints1, signed: Ints1, unsigned: Ints1):
    store(flat(totals), 0, add_byte_products(load(flat(totals), 0, 32), flat(signed), 0, unsigned[0]))


@kernel
def multiply_bytes_in_halves(totals: Ints1, signed: Ints1, unsigned: Ints1):
    halves = load(flat(totals), 0, 32)
    for word in range(len(unsigned)):
        halves = add_short_byte_products(halves, flat(signed), 32 * word, unsigned[word])
    store(flat(totals), 0, add_halves(halves))


@pytest.mark.parametrize("cpu", ["x86-64-v2", "x86-64-v3", "x86-64-v4"])
def test_sums_in_16_bits_are_right_after_wrapping_around(cpu):
    target = this_target()._replace(cpu=cpu, features="")
    if not (loader.is_usable() and target.runs_on(this_target())):
        pytest.skip("this processor cannot run that code")
    name, (signature,) = f"multiply_bytes_in_halves_{cpu}", multiply_bytes_in_halves.signatures
    entry = loader.entry_of(name, object_code(multiply_bytes_in_halves, signature, name, target), signature)
    signed = np.random.default_rng(0).integers(-64, 65, (5, 32, 4)).astype(np.int8)
    signed[:2], signed[2:4] = 64, -64
    unsigned, totals = np.full((5, 4), 255, np.uint8), np.zeros(32, np.int32)
    entry(totals, signed.view(np.int32).ravel(), unsigned.view(np.int32).ravel())
    assert totals.tolist() == (255 * signed[4].astype(int).sum(axis=1)).tolist()


@pytest.mark.parametrize("cpu", [None, *sorted(LEVELS.keys() - {"x86-64"})], ids=str)
def test_byte_products(cpu):
    target = this_target() if cpu is None else this_target()._replace(cpu=cpu, features="")
    if not (loader.is_usable() and target.runs_on(this_target())):
        pytest.skip("this processor cannot run that code")
    name, (signature,) = f"multiply_bytes_{cpu}", multiply_bytes.signatures
    entry = loader.entry_of(name, object_code(multiply_bytes, signature, name, target), signature)
    signed = np.random.default_rng(0).integers(-64, 65, (32, 4)).astype(np.int8)
    signed[:2] = [[64], [-64]]
    for unsigned in np.array([[255] * 4, [0, 1, 128, 254]], np.uint8):
        totals = np.arange(32, dtype=np.int32)
        entry(totals, signed.view(np.int32).ravel(), unsigned.view(np.int32))
        assert totals.tolist() == (np.arange(32) + signed.astype(int) @ unsigned.astype(int)).tolist()
