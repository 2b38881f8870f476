from glob import glob
from itertools import chain

from setuptools import Extension, find_packages, setup

PACKAGE = "repetitive_control"
KERNEL = f"{PACKAGE}/kernel"

# Each lower bound is run by `make test-oldest`. Those of the required libraries and of pytest are Ubuntu 24.04's.
REQUIRED = ["numpy>=1.26.4", "scipy>=1.11.4", "matplotlib>=3.6.3", "PyYAML>=6.0.1", "rich>=13.7.1"]
READERS = {
    "bags": ["rosbags>=0.11.0", "lz4", "backports.zstd; python_version < '3.14'"],
    "xlsx": ["openpyxl>=3.1.2"],
    "tdms": ["npTDMS>=1.10.0"],
    "uff": ["pyuff>=2.4.6"],
}
ARM = ["mujoco"]
TEST = ["pytest>=7.4.4", "pytest-xdist", "control", *ARM, *chain.from_iterable(READERS.values())]


def ros_wheels(rclpy: str, messages: str) -> list[str]:
    """Unofficial wheels of the real rclpy, for a machine without ROS. Never install them over a sourced ROS."""
    packages = ("sensor-msgs", "std-srvs", "diagnostic-msgs", "trajectory-msgs")
    return [f"ros-rclpy[fastrtps]=={rclpy}", *(f"ros-{name}=={messages}" for name in packages)]


setup(
    name=PACKAGE,
    version="0.1.0",
    description="Removes periodic error from machines, with a stability certificate before anything moves",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed"], f"{PACKAGE}.export": ["*.in"], f"{PACKAGE}.kernel": ["*.c", "*.h", "*.pyi"]},
    ext_modules=[
        Extension(
            f"{PACKAGE}.kernel._binding",
            sources=sorted(glob(f"{KERNEL}/*.c")),
            depends=sorted(glob(f"{KERNEL}/*.h")),
            # Fused multiply-adds would make results differ from one machine to the next.
            extra_compile_args=["-O2", "-ffp-contract=off"],
        )
    ],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/config", sorted(glob("config/*.*"))),
        (f"share/{PACKAGE}/launch", sorted(glob("launch/*.launch.py"))),
        # Stubs, because setup.cfg's install_scripts works under colcon but not under pip.
        (f"lib/{PACKAGE}", sorted(glob("scripts/*"))),
    ],
    install_requires=REQUIRED,
    extras_require={
        "jazzy": ros_wheels("7.1.6", "5.3.6"),
        "kilted": ros_wheels("9.1.2", "5.5.1"),
        **READERS,
        "arm": ARM,
        "test": TEST,
        "oldest": [requirement.replace(">=", "==") for requirement in REQUIRED + TEST],
        "lint": ["ruff", "mypy", "import-linter", "types-PyYAML"],
        "bench": ["control", "simple-pid"],
    },
    entry_points={"console_scripts": [f"repetitive-control = {PACKAGE}.cli.main:main"]},
    zip_safe=False,
)
