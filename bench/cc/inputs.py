"""The data that the whole programs work on."""

import io
import math
import struct
import zlib
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from PIL import Image

from judges.toolchain import gcc


def text(size: int) -> bytes:
    """The start of zlib's header, which is both prose and C."""
    return gcc.source("zlib/zlib.h").read_bytes()[:size]


def packed_text() -> bytes:
    return zlib.compress(text(96_000))


def _sample_picture(name: str) -> Image.Image:
    package = find_spec("matplotlib")
    assert package and package.origin, "matplotlib is missing: run `make test`"
    return Image.open(Path(package.origin).parent / "mpl-data" / "sample_data" / name)


def pixels() -> bytes:
    """RGB rows of 128 pixels: a photograph above a logo on a flat ground."""
    picture = Image.new("RGB", (128, 128), "white")
    picture.paste(_sample_picture("grace_hopper.jpg").resize((128, 150)).crop((0, 20, 128, 100)))
    logo = _sample_picture("logo2.png").convert("RGBA").resize((200, 48))
    picture.paste(logo, (0, 80), logo)
    return picture.tobytes()


def photograph() -> bytes:
    """A baseline JPEG file, with the usual quality and subsampling."""
    file = io.BytesIO()
    _sample_picture("grace_hopper.jpg").resize((96, 112)).save(file, "JPEG", quality=75, subsampling="4:2:0")
    return file.getvalue()


def torus() -> bytes:
    """The `struct model` of drive_mesh.c."""
    rings, sides = 16, 8

    def at(ring: float, side: float, major: int, minor: int) -> list[int]:
        u, v = math.tau * ring / rings, math.tau * side / sides
        reach = major + minor * math.cos(v)
        return [round(reach * math.cos(u)), round(reach * math.sin(u)), round(minor * math.sin(v))]

    vertices, faces = [], []
    for ring, side in product(range(rings), range(sides)):
        vertices += at(ring, side, 400, 160)
        a, b, c, d = ((ring + i) % rings * sides + (side + j) % sides for i, j in product((0, 1), repeat=2))
        normal = at(ring + 0.5, side + 0.5, 0, 1 << 14)
        faces += [a, c, d, *normal, a, d, b, *normal]
    return struct.pack(f">{len(vertices) + len(faces)}h", *vertices, *faces)


def tone() -> bytes:
    """Signed 8-bit samples of a note with five harmonics, and one more sample for interpolation."""
    wave = (sum(math.sin(math.tau * n * i / 50) / n for n in range(1, 6)) for i in range(1001))
    return bytes(round(75 * level) % 256 for level in wave)
