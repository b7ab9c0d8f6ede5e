"""Runs a Python module on Debian's kernel under qemu, with no network.

The initramfs is built from Debian's packages and cached. It mounts this machine's files read-only,
so the guest runs the same Python and the same source as the tests. Under systemd it may change
them, in an overlay that is lost with it.
"""

import lzma
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
FILE_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")
DRIVER_MODULES = ("sch_taprio", "sch_htb", "sch_ingress", "cls_fw", "cls_flower", "act_skbedit")
MODULES = (*FILE_MODULES, "veth", "bridge", "dummy", *DRIVER_MODULES)
# Debian's packages for the kernels that the driver is checked on.
KERNELS = {"6.1": "linux-image-amd64", "6.12": "linux-image-6.12-amd64"}
DEFAULT_KERNEL = os.environ.get("SLOTWHEEL_TEST_KERNEL", KERNELS["6.1"])
HOST_FILES = "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
# The guest's clock counts its instructions, so the host's load cannot make it late. But it races
# while the guest waits for the host's files, which systemd's time-outs would not survive.
COUNTED_CLOCK = ("-icount", "shift=0,sleep=off", "-rtc", "clock=vm")
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir /host
depmod
modprobe -a {modules}
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=262144 host /host
"""
DIRECTLY = """
mount -t proc proc /host/proc
mount -t devtmpfs dev /host/dev
mount -t sysfs sys /host/sys
mount -t tmpfs run /host/run
mkdir /host/dev/shm
export TMPDIR=/dev PATH=/usr/sbin:/usr/bin:/sbin:/bin PYTHONPATH={repository}
chroot /host {python} -B -u -m "$module" {arguments}
poweroff -f
"""
UNDER_SYSTEMD = """
mkdir /changes /new
mount -t tmpfs changes /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /new
# Nothing that this machine has enabled or mounts is wanted, and /tmp may hold the source.
rm -rf /new/etc/systemd/system /new/etc/fstab /new/.dockerenv /new/lib/systemd/system-generators
rm -rf /new/lib/systemd/system/sysinit.target.wants /new/lib/systemd/system/tmp.mount
mkdir /new/etc/systemd/system
cat >/new/etc/systemd/system/guest.service <<END
[Unit]
Wants=basic.target
After=basic.target
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate
[Service]
Environment=PYTHONPATH={repository}
ExecStart={python} -B -u -m $module
StandardOutput=tty
END
exec switch_root /new /lib/systemd/systemd --unit=guest.service
"""


def what_is_missing(kernel=DEFAULT_KERNEL):
    if platform.machine() != "x86_64":
        return "the guest runs this machine's Python, so it must be x86-64"
    tools = ("qemu-system-x86_64", "apt-get", "dpkg-deb", "cpio", "ip", "tc")
    missing = [tool for tool in tools if not shutil.which(tool)]
    if missing:
        return f"needs {', '.join(missing)}"
    return None if _kernel_package(kernel) else f"apt does not know {kernel}; run apt-get update"


def run(module, timeout, *, systemd=False, kernel=DEFAULT_KERNEL, arguments=()):
    """What the module printed."""
    image = _image(kernel)
    with tempfile.TemporaryDirectory() as scratch:
        root = shutil.copytree(image / "root", Path(scratch, "root"))
        init = (INIT + (UNDER_SYSTEMD if systemd else DIRECTLY)).format(
            modules=" ".join(MODULES),
            repository=shlex.quote(str(REPOSITORY)),
            python=shlex.quote(sys.executable),
            arguments=shlex.join(arguments),
        )
        (root / "init").write_text(init)
        (root / "init").chmod(0o755)
        names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
        _call("cpio", "-o", "-H", "newc", "-O", "../initramfs", cwd=root, input=names)
        return _call(
            "qemu-system-x86_64", "-accel", "tcg", "-m", "1024", "-nic", "none",
            "-cpu", "Nehalem",  # NumPy needs more than qemu's default has.
            "-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot",
            *(() if systemd else COUNTED_CLOCK),
            "-virtfs", HOST_FILES,
            "-kernel", image / "vmlinuz", "-initrd", Path(scratch, "initramfs"),
            "-append", f"console=ttyS0 quiet panic=-1 mitigations=off module={module}",
            input="", timeout=timeout,
        )  # fmt: skip


def _call(*argv, **how):
    done = subprocess.run(argv, capture_output=True, text=True, errors="replace", **how)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _kernel_package(meta):
    listed = subprocess.run(["apt-cache", "depends", meta], capture_output=True, text=True).stdout
    return next(iter(re.findall(r"Depends: (linux-image-\S+)", listed)), None)


def _image(kernel):
    package = _kernel_package(kernel)
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "slotwheel")
    image = cache / f"{package}-{zlib.crc32(repr(MODULES).encode()):08x}"
    if image.exists():
        return image
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        unpacked, built = Path(scratch, "unpacked"), Path(scratch, "built")
        _call("apt-get", "download", package, "busybox-static", cwd=scratch)
        for archive in Path(scratch).glob("*.deb"):
            _call("dpkg-deb", "-x", archive, unpacked)
        modules = built / "root/lib/modules" / package.removeprefix("linux-image-")
        modules.mkdir(parents=True)
        (built / "root/bin").mkdir()
        shutil.copy(next(unpacked.glob("**/bin/busybox")), built / "root/bin")
        shutil.copy(next(unpacked.glob("boot/vmlinuz-*")), built / "vmlinuz")
        for name, code in _with_dependencies(unpacked).items():
            (modules / f"{name}.ko").write_bytes(code)
        built.rename(image)
    return image


def _with_dependencies(unpacked):
    files = {path.name.split(".")[0]: path for path in unpacked.rglob("*.ko*")}
    found, wanted = {}, list(MODULES)
    while wanted:
        name = wanted.pop()
        if name in files and name not in found:  # The rest are built in.
            code = files[name].read_bytes()
            found[name] = lzma.decompress(code) if files[name].suffix == ".xz" else code
            wanted += re.search(rb"depends=([^\0]*)", found[name])[1].decode().split(",")
    return found
