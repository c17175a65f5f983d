"""The groups of flags, and how their values are read. Only the standard library is imported."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

MATERIALS_FLAG: dict[str, Any] = {"type": Path, "metavar": "FILE.toml"}
FIBRES_FLAG = "--fibres", "--fibers"


def number_list(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers with commas between; got {text!r}"
        ) from None


class _Phases(argparse.Action):
    """`--phase 2,3` gives a list of values, and each `--phase NAME=...` a dictionary's entry."""

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: Any = None) -> None:
        name, named, values = text.rpartition("=")
        earlier = namespace.phase
        if earlier is not None and bool(named) != isinstance(earlier, dict):
            raise argparse.ArgumentError(self, "name every phase, as in --phase pores=0")
        if named and name in (earlier or {}):
            raise argparse.ArgumentError(self, f"{name!r} comes twice; give its values as V,V")
        if named or ":" in values:
            namespace.phase = (earlier or {}) | {name: values} if named else {"inclusions": values}
            return
        try:
            namespace.phase = number_list(values)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def _lengths(text: str) -> float | list[float]:
    values = number_list(text)
    return values[0] if len(values) == 1 else values


def _roi(text: str) -> list[list[int | None]]:
    try:
        return [[int(end) if end else None for end in part.split(":")] for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected x0:x1,y0:y1,z0:z1; got {text!r}") from None


def _columns(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", text)]
    if not all(column for _, _, column in pairs):
        raise argparse.ArgumentTypeError(f"expected ROLE=COLUMN,...; got {text!r}")
    return {role.strip(): column for role, _, column in pairs}


def add_source_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("any source").add_argument
    add("--unit", help="of length, such as um; a file's own is converted")
    add("--periodic", action="store_true", help="a scan, table or mesh wraps round")
    add("--dataset", metavar="NAME", help="which array or sheet of the file")
    add("--s2", type=Path, metavar="FILE", help="a 3D array, a radial table or MCRpy's pickle")
    add(
        "--voxel-size",
        type=_lengths,
        metavar="S|Sx,Sy,Sz",
        help="of a scan, or the pixel size of an image or table",
    )
    add = command.add_argument_group("phases and fibres").add_argument
    add(
        "--phase",
        action=_Phases,
        metavar="[NAME=]V,V",
        help="the values of inclusions, or a range LOW:HIGH; repeat it for several named phases",
    )
    add("--phase-column", metavar="COLUMN", help="a table's column of phases, such as type")
    add(
        *FIBRES_FLAG,
        type=lambda name: name or True,
        nargs="?",
        const=True,
        metavar="NAME",
        help="the particles, or this phase's, are cylinders",
    )
    add(
        "--fibre-length",
        "--fiber-length",
        type=float,
        metavar="L",
        help="their mean length, if the source does not show it",
    )
    add = command.add_argument_group("scans").add_argument
    add("--threshold", type=float, metavar="T", help="for a grey scan, with --dark or --bright")
    add("--dark", action="store_true", help="inclusions have value <= T")
    add("--bright", action="store_true", help="inclusions have value > T")
    add("--no-split", dest="split", action="store_false", help="leave touching particles joined")
    add("--roi", type=_roi, metavar="x0:x1,y0:y1,z0:z1", help="the voxels to keep")
    add("--mask", type=Path, metavar="FILE", help="an image that is nonzero inside the specimen")
    add("--no-trim", dest="trim", action="store_false", help="count padding and air as material")
    add("--shape", type=number_list, metavar="X,Y,Z", help="of a raw file")
    add("--dtype", help="of a raw file, such as uint8, or '>u2' for big-endian")
    add = command.add_argument_group("micrographs, which also take the flags of scans").add_argument
    add("--sections", action="store_true", help="the images are separate plane sections")
    add("--axis", metavar="x|y|z|DEGREES", help="an axis of symmetry; default: isotropy")
    add("--planes", metavar="xy,xz,yz", help="the plane of each section; default: xy")
    add = command.add_argument_group("tables and meshes").add_argument
    add(
        "--sample-box",
        type=_lengths,
        metavar="L|Lx,Ly,Lz",
        help="its sides, or its corners x0,y0,z0,x1,y1,z1",
    )
    add("--columns", type=_columns, metavar="ROLE=COLUMN,...", help="as in x=X,y=Y,z=Z,radius=R")
    add("--lengths", choices=("radii", "diameters"), help="where the table does not say")
    add("--angles", metavar="ORDER:UNIT", help="of Euler angles, as in ZXZ:radians")


def add_cell_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the cell").add_argument
    add("--box", type=_lengths, metavar="L|Lx,Ly,Lz", help="its sides, in the source's unit")
    add("--scale", type=float, metavar="F", help="its side over the sample's")
    add("--count", type=int, metavar="N", help="the number of particles")
    add("--min-gap", type=float, metavar="G", help="default: a tenth of the smallest semi-axis")
    add("--volume-fraction", type=float, metavar="F", help="default: the source's")
    add("--contacts", action="store_true", help="let particles overlap, with the source's necks")
    add = command.add_argument_group("the search").add_argument
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--method", choices=("auto", "paper"), help="paper: the published algorithm")
    add("--time-limit", type=float, metavar="S", help="then take the best valid cell so far")
    add("--tolerance", type=float, metavar="E", help="the S2 error that is enough; default: 0.01")
    add("--restarts", type=int, metavar="N", help="at most; default: until they stop helping")
    add(
        "--refine",
        action=argparse.BooleanOptionalAction,
        help="let shapes give way; default: only where needed",
    )
    add("--distinct", action="store_true", help="never recover a periodic source's own cell")
    add("--init", type=Path, metavar="STRUCTURE.json", help="a cell to start from")
    add = command.add_argument_group("properties").add_argument
    add("--materials", **MATERIALS_FLAG, help="judge the cell by its stiffness and conductivity")
    add("--accuracy", type=float, metavar="A", help="find the smallest cell within A, such as 0.01")
    add = command.add_argument_group("many cells").add_argument
    add("--realizations", type=int, metavar="K", help="each in a folder of DIR; a rerun resumes")
    add("--jobs", type=int, metavar="J", help="local processes; default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, instead of --jobs")


def add_export_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("surfaces (.stl .obj .ply .glb) and CAD (.step)").add_argument
    parts = "inclusions", "matrix", "whole", "each", "phases"
    add("--part", choices=parts, help="default: inclusions; each and phases write many files")
    add("--mesh-size", type=float, metavar="H", help="of the largest triangles or tetrahedra")
    add = command.add_argument_group("volume meshes (.msh .xdmf .vtu .inp)").add_argument
    add("--order", type=int, choices=(1, 2), help="linear (default) or quadratic tetrahedra")
    add("--voids", action="store_true", help="leave the inclusions empty")
    add("--void-phase", action="append", metavar="NAME", help="leave this phase empty")
    add("--msh-version", choices=("2.2", "4.1"), help="default: 2.2; 4.1 stays periodic in Gmsh")
    add(
        "--elastic",
        type=number_list,
        metavar="E,nu,E,nu",
        help="of the matrix and each phase, for a runnable .inp",
    )
    add("--materials", **MATERIALS_FLAG, help="instead of --elastic: all six load cases")
    add("--strain", type=number_list, metavar="xx,yy,zz,xy,xz,yz", help="default: 0.001 along x")
    add = command.add_argument_group("images (.npy .tif .vti)").add_argument
    add(
        "--resolution",
        type=int,
        metavar="N",
        help="voxels along the longest side; a mesh gets bricks",
    )
    add("--voxels", choices=("phases", "labels", "fractions"), help="default: phases")
    command.epilog = "Tables (.csv, and .dump for LAMMPS and OVITO) and .json take no flags."
