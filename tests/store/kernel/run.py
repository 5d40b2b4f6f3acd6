"""Runs cases.py inside User-mode Linux, a real kernel whose disks may be broken at will. Arguments go to pytest.

    python tests/store/kernel/run.py [-k fat]

It needs Debian's user-mode-linux, kmod, dmsetup, dosfstools, e2fsprogs, exfatprogs, exfat-fuse and nfs-kernel-server.
The guest sees the host's files read-only, and has no network but its own loopback.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

CASES = Path(__file__).resolve().with_name("cases.py")
SECONDS = 900

INIT = """#!/bin/sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run PYTHONDONTWRITEBYTECODE=1 PYTHONPATH={path}
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t tmpfs -o size=90% run /run
mkdir /run/lib /run/host; ln -s /usr/lib/uml/modules /run/lib/modules
modprobe -d /run -a loop dm-mod vfat nls_cp437 nls_iso8859-1 nls_utf8 fuse nfsd nfsv4
mount -t hostfs -o {scratch} host /run/host
{command}
echo $? > /run/host/status; umount /run/host
echo o > /proc/sysrq-trigger; sleep 10
"""


def main():
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--color=no", str(CASES), *sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        init, status = Path(scratch, "init"), Path(scratch, "status")
        path = shlex.quote(os.environ.get("PYTHONPATH", ""))
        init.write_text(INIT.format(command=shlex.join(command), scratch=shlex.quote(scratch), path=path))
        init.chmod(0o755)
        boot = "mem=768M root=/dev/root rootfstype=hostfs rootflags=/ ro con=null con0=null,fd:1 loglevel=0"
        # The kernel ends by signalling its whole process group.
        guest = ["linux.uml", *boot.split(), f"init={init}", f"uml_dir={scratch}"]
        subprocess.run(guest, stdin=subprocess.DEVNULL, timeout=SECONDS, start_new_session=True)
        return int(status.read_text()) if status.exists() else "the guest ended before its tests did"


if __name__ == "__main__":
    sys.exit(main())
