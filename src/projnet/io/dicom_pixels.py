"""DICOM pixel data: check that all of it is there, and decode one frame of it."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import get_frame
from pydicom.pixels import as_pixel_options, get_decoder, pixel_array

from projnet.errors import InputError
from projnet.io.containers.stored import truncated

_KEYWORDS = {0x08: "FloatPixelData", 0x09: "DoubleFloatPixelData", 0x10: "PixelData"}
_END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0"


@dataclass(frozen=True, slots=True)
class Pixels:
    path: Path
    offset: int
    syntax: uid.UID
    options: dict[str, Any]  # of pydicom's decoders

    def decode(self, frame: int, slope: float, intercept: float) -> np.ndarray:
        return self._stored(frame) * slope + intercept

    def _stored(self, frame: int) -> np.ndarray:
        if self.syntax.is_deflated:
            return pixel_array(pydicom.dcmread(self.path, force=True), index=frame)
        with self.path.open("rb") as file:
            file.seek(self.offset)
            if self.syntax.is_encapsulated and self.syntax != uid.RLELossless:
                frames, offsets = self.options["number_of_frames"], self.options.get("extended_offsets")
                stream = get_frame(file, frame, number_of_frames=frames, extended_offsets=offsets)
                if _coded_shape(stream) != (self.options["rows"], self.options["columns"]):
                    raise ValueError("its compressed pixels do not have the size that its header declares")
                if self.syntax in uid.JPEGTransferSyntaxes:
                    return self._jpeg(stream)
                file.seek(self.offset)
            return get_decoder(self.syntax).as_array(file, index=frame, **self.options)[0]

    def _jpeg(self, stream: bytes) -> np.ndarray:
        """Lossless and 12-bit JPEG, for which pydicom's own plug-ins are under the GPL or bring all of GDCM."""
        import imagecodecs

        if b"\xff\xd9" not in stream[-64:]:  # the decoder would fill the rest with grey
            raise EOFError
        stored = imagecodecs.jpeg8_decode(stream).astype(np.int32)
        bits = self.options["bits_stored"]
        stored &= (1 << bits) - 1
        return stored - (stored >> (bits - 1) << bits) if self.options["pixel_representation"] else stored


def locate_pixels(path: Path, file: BinaryIO, header: pydicom.Dataset) -> Pixels:
    """`file` stands where `header` ends."""
    little = header.original_encoding[1]
    native = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
    syntax = uid.UID(header.file_meta.get("TransferSyntaxUID") or native)
    if not _decodable(syntax):
        raise InputError(f"{path} is compressed as {syntax.name}, which cannot be decoded. Export it uncompressed.")
    if syntax.is_deflated:  # reading the header has inflated, and so checked, the whole file
        return Pixels(path, 0, syntax, {})

    start, element = file.tell(), file.read(12)
    if len(element) < 12:
        raise truncated(path)
    order = "<" if little else ">"
    explicit = element[4:6].isalpha() and element[6:8] == b"\0\0"  # not always what the syntax says
    offset = start + (12 if explicit else 8)
    (length,) = struct.unpack_from(order + "L", element, 8 if explicit else 4)
    options = as_pixel_options(header, pixel_keyword=_KEYWORDS[struct.unpack_from(order + "H", element, 2)[0]])
    if explicit:
        options["pixel_vr"] = element[4:6].decode()

    if syntax.is_encapsulated:
        file.seek(offset)
        while not (item := file.read(8)).startswith(_END_OF_FRAGMENTS):
            if len(item) < 8:
                raise truncated(path)
            file.seek(int.from_bytes(item[4:], "little"), 1)
    else:
        needed = options["number_of_frames"] * options["rows"] * options["columns"] * options["bits_allocated"] // 8
        if length == 0xFFFFFFFF:
            raise ValueError("its pixels are compressed, but its header does not say how")
        if min(length, path.stat().st_size - offset) < needed:
            raise truncated(path)
        if length > needed + options["columns"] + 256:  # more than padding: the rows would be cut in the wrong places
            raise ValueError("it holds more pixels than its header declares")
    return Pixels(path, offset, syntax, options)


def _decodable(syntax: uid.UID) -> bool:
    try:
        return syntax in uid.JPEGTransferSyntaxes or get_decoder(syntax).is_available
    except NotImplementedError:
        return False


def _coded_shape(stream: bytes) -> tuple[int, int] | None:
    """The (rows, columns) that a JPEG, JPEG-LS or JPEG 2000 decoder would allocate."""
    if not stream.startswith(b"\xff\xd8"):
        at = stream.find(b"\xff\x4f\xff\x51")
        if at < 0:
            return None
        right, bottom, left, top = struct.unpack_from(">4L", stream, at + 8)
        return bottom - top, right - left
    at = 2
    while stream[at : at + 1] == b"\xff":
        marker, length, _, rows, columns = struct.unpack_from(">BHBHH", stream, at + 1)
        if marker in (0xC0, 0xC1, 0xC2, 0xC3, 0xF7):  # start of frame
            return rows, columns
        at += 1 if marker == 0xFF else 2 + length
    return None
