"""The real node, whose redesigns compute until the file `go` appears in the folder that is its first argument."""

import sys
from pathlib import Path

from repetitive_control.ros import controller_node

folder, design_joints = Path(sys.argv.pop(1)), controller_node.design_joints


def held_up(*arguments):
    (folder / "designing").touch()
    while not (folder / "go").exists():
        sum(range(1000))
    return design_joints(*arguments)


controller_node.design_joints = held_up
sys.exit(controller_node.main())
