"""What pyproject.toml cannot say: the optional C kernel, and the data folders' place."""

import sysconfig
from pathlib import Path

from setuptools import Extension, find_packages, setup

KERNEL = Path("stuckmem/codes/strong/kernel")
# One build serves every Python from 3.11, but for the free-threaded ones, which lack that ABI.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
DATA_FOLDERS = {"stuckmem.devices": "devices", "stuckmem.configs": "configs"}

setup(
    packages=[*find_packages(include=["stuckmem", "stuckmem.*"]), *DATA_FOLDERS],
    package_dir={"stuckmem": "stuckmem", **DATA_FOLDERS},
    package_data={"": ["*.yaml", "*.trace", "*.html", "*.pyi", "include/*.h", "py.typed"]},
    include_package_data=False,
    ext_modules=[
        Extension(
            "stuckmem.codes.strong._kernel",
            sources=sorted(map(str, KERNEL.glob("*.c"))),
            depends=sorted(map(str, KERNEL.glob("*.h"))),
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
            extra_compile_args=["-std=c11", "-O3"],
            py_limited_api=STABLE_ABI,
            optional=True,  # without a compiler, the Python reference takes over
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
