"""Disks for the guest kernel: they lose power, fail to write, and forget what is cached."""

import fcntl
import itertools
import os
import struct
import subprocess
from pathlib import Path

SECTORS = 128 << 11  # 128 MiB
FIEMAP = 0xC020660B  # unlike FIBMAP, it does not write the file out
ONE_EXTENT = struct.pack("QQIIII", 0, 1, 0, 0, 1, 0) + bytes(56)
FORMATS = {
    "fat": ("mkfs.vfat -F 32", "mount -t vfat -o utf8"),
    "exfat": ("mkfs.exfat", "mount.exfat-fuse"),
    # Without delayed allocation, a file's blocks are known before they are written.
    "ext4": ("mkfs.ext4 -q -b 4096 -E lazy_itable_init=0", "mount -o nodelalloc"),
}
_numbers = itertools.count()


def run(command, **options):
    result = subprocess.run(command, shell=True, capture_output=True, text=True, **options)
    assert result.returncode == 0, f"{command}: {result.stdout} {result.stderr}"
    return result.stdout.strip()


def evict():
    """Drop all clean pages, and every inode that is not in use."""
    for _ in range(2):
        Path("/proc/sys/vm/drop_caches").write_text("3")


class Disk:
    """A file system on a device-mapper device on an image. The image holds only what the kernel has written out."""

    def __init__(self, folder, kind, copy_of=None):
        self._folder, self._kind, self._name = folder, kind, f"disk{next(_numbers)}"
        self.path, self.image = folder / self._name, folder / f"{self._name}.img"
        self._copies = []
        run(f"cp {copy_of} {self.image}" if copy_of else f"truncate -s {SECTORS * 512} {self.image}")
        self._loop = run(f"losetup --find --show {self.image}")
        run(f"dmsetup create --noudevsync {self._name}", input=self._table(()))
        run(f"dmsetup mknodes {self._name}")
        self._device = f"/dev/mapper/{self._name}"
        if not copy_of:
            run(f"{FORMATS[kind][0]} {self._device}")
        self.path.mkdir()
        self._mount()

    def _mount(self):
        run(f"{FORMATS[self._kind][1]} {self._device} {self.path}")

    def remount(self):
        run(f"umount {self.path}")
        self._mount()

    def after_power_cut(self):
        """Where the disk is mounted as a power cut at this moment would leave it."""
        self._copies.append(Disk(self._folder, self._kind, self.image))
        return self._copies[-1].path

    def break_under(self, files):
        """Make the first block of each of these files fail, until `mend`."""
        blocks = set()
        for path in files:
            with open(path, "rb") as file:
                blocks.add(struct.unpack_from("Q", fcntl.ioctl(file, FIEMAP, ONE_EXTENT), 40)[0] // 4096)
        assert blocks and 0 not in blocks
        self._load(self._table(sorted(blocks)))

    def mend(self):
        self._load(self._table(()))

    def _table(self, broken):
        rows, at = [], 0
        for start in [block * 8 for block in broken] + [SECTORS]:
            rows += [f"{at} {start - at} linear {self._loop} {at}"] * (start > at)
            rows += [f"{start} 8 error"] * (start < SECTORS)
            at = start + 8
        return "\n".join(rows) + "\n"

    def _load(self, table):
        run(f"dmsetup load {self._name}", input=table)
        run(f"dmsetup resume --noudevsync --nolockfs --noflush {self._name}")

    def close(self):
        for copy in self._copies:
            copy.close()
        run(f"umount --lazy {self.path}; dmsetup remove --noudevsync --deferred {self._name}; losetup -d {self._loop}")
        os.unlink(self.image)
