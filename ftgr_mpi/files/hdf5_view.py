"""The bytes of an HDF5 file, as we hand them to the library.

Given a path, HDF5 takes a lock if its environment says so, and shares one handle, with its options
and its stale cache, among all who open the file in a process. Given a stream, it does neither.
"""

import io
import os
import struct

# Versions 2 and 3, with 8-byte addresses: HDF5 File Format Specification, section II.A.
_SUPERBLOCK = struct.Struct("<8sB2sBQQQQI")
_FAR_END = 1 << 60


class View(io.FileIO):
    """A file that is being written, or whose writer was killed, has outgrown the end address in
    its superblock. It is shown as closed and without an end, which is how SWMR readers see it.
    """

    _position = 0  # kept here, because a forked process would share the descriptor's
    _superblock = b""

    def real_size(self) -> int:
        return os.fstat(self.fileno()).st_size

    def mend_superblock(self) -> None:
        found = os.pread(self.fileno(), _SUPERBLOCK.size, 0).ljust(_SUPERBLOCK.size)
        magic, version, widths, is_open, base, more, end, root, checksum = _SUPERBLOCK.unpack(found)
        if is_open and checksum == _checksum(found[:-4]) and end <= self.real_size():
            fields = (magic, version, widths, 0, base, more, _FAR_END, root)
            mended = _checksum(_SUPERBLOCK.pack(*fields, 0)[:-4])
            self._superblock = _SUPERBLOCK.pack(*fields, mended)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += _FAR_END if self._superblock else self.real_size()
        self._position = offset
        return offset

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        """Fill all of `buffer`, with zeros past the file's end."""
        rest = memoryview(buffer).cast("B")
        size, mended = len(rest), self._superblock[self._position :][: len(rest)]
        rest[: len(mended)] = mended
        count = len(mended)
        while rest := rest[count:]:
            self._position += count
            if not (count := os.preadv(self.fileno(), [rest], self._position)):
                rest[:] = bytes(count := len(rest))
        self._position += count
        return size


def _checksum(data: bytes) -> int:
    """Bob Jenkins's lookup3 hash, which guards HDF5's metadata."""
    mask = 0xFFFFFFFF

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> 32 - bits) & mask

    a = b = c = 0xDEADBEEF + len(data)
    for start in range(0, len(data), 12):
        for bits in (4, 6, 8, 16, 19, 4) if start else ():
            a, b, c = b, (c + b) & mask, (a - c) & mask ^ rotated(c, bits)
        x, y, z = struct.unpack("<3I", data[start : start + 12].ljust(12, b"\0"))
        a, b, c = (a + x) & mask, (b + y) & mask, (c + z) & mask
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, ((c ^ b) - rotated(b, bits)) & mask, a
    return b
