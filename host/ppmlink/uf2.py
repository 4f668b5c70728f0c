"""The UF2 file format, held to what the RP2040's boot ROM accepts."""

import struct

from ppmlink.errors import InputError

FLASH_START = 0x1000_0000
FLASH_BYTES = 2 * 1024 * 1024
SECTOR_BYTES = 4096

_BLOCK = struct.Struct("<8I476sI")
_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)
_HAS_FAMILY = 0x2000
_RP2040 = 0xE48BFF56
_PAGE = 256


def pack(flash: bytes) -> bytes:
    """Wrap the contents of flash. Whole sectors are written, because of erratum RP2040-E14."""
    flash += b"\xff" * (-len(flash) % SECTOR_BYTES)
    pages = len(flash) // _PAGE
    return b"".join(
        _BLOCK.pack(
            *_MAGIC[:2],
            _HAS_FAMILY,
            FLASH_START + number * _PAGE,
            _PAGE,
            number,
            pages,
            _RP2040,
            flash[number * _PAGE : (number + 1) * _PAGE],
            _MAGIC[2],
        )
        for number in range(pages)
    )


def unpack(data: bytes, name: str = "the image") -> bytes:
    """The contents of flash after the ROM has taken this file; erased bytes read 0xff."""
    if not data or len(data) % _BLOCK.size:
        raise InputError(f"{name} is not a UF2 file: its size is not a multiple of {_BLOCK.size}")
    flash = bytearray()
    for expected, fields in enumerate(_BLOCK.iter_unpack(data)):
        start0, start1, flags, address, size, number, count, family, payload, end = fields
        offset = address - FLASH_START
        faults = {
            "is not UF2": (start0, start1, end) != _MAGIC,
            "is not for the RP2040": not flags & _HAS_FAMILY or family != _RP2040,
            f"is not an aligned page of {_PAGE} bytes": size != _PAGE or address % _PAGE,
            "lies outside flash": not 0 <= offset < FLASH_BYTES,
            "is misnumbered, or the file is cut short": (number, count * _BLOCK.size)
            != (expected, len(data)),
        }
        for fault, present in faults.items():
            if present:
                raise InputError(f"block {expected} of {name} {fault}; use `ppmlink firmware`")
        flash.extend(b"\xff" * max(0, offset + _PAGE - len(flash)))
        flash[offset : offset + _PAGE] = payload[:_PAGE]
    return bytes(flash)
