"""The HDF5 container of every artifact: a tree of numeric arrays, a kind, a format version and a JSON record."""

import json
import math
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

import h5py
import numpy as np

from crom_cli import __version__
from crom_cli.arrays import Array
from crom_cli.errors import InputError
from crom_cli.runtime.atomic_files import atomic_file
from crom_cli.runtime.checksums import block_rows, block_sums, checksums

FORMAT_VERSION = 7
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUMS = "crc32"  # the attribute with a dataset's checksums
_IDENTITY = "identity"  # the attribute with the file's kind and crom's version, as text of fixed length
_BEST_COMPRESSION = 1100  # a dataset that claims a higher ratio is damaged, since deflate reaches at most 1032
_DEEPEST = 20  # groups nested deeper are taken for damage; chosen by hand, well above any artifact's depth
_BYTES_AT_ONCE = 1 << 27
_MAKERS = {  # the command that writes each kind of artifact
    **dict.fromkeys(("snapshots", "plan", "chunk"), "sample"),
    **{"basis": "train", "rom": "build", "prediction": "predict", "solution": "solve", "reference": "study"},
}

Tree = Mapping[str, Any]


def write_tree(path: Path, kind: str, record: Mapping[str, Any], tree: Tree) -> None:
    """Write an artifact atomically.

    A node of `tree` is an array, a number, a CSR matrix, a mapping, a sequence or None. It may also be a function that
    returns one, so that large parts are in memory one at a time.
    """
    with atomic_file(path) as raw:
        sink = _DeferredErrors(raw)
        # In the layout of HDF5 1.8 the file's own structure has checksums too.
        with h5py.File(sink, "w", libver="v108") as file:
            file.attrs.update(format="crom", format_version=FORMAT_VERSION, kind=kind, crom_version=__version__)
            file.attrs[_IDENTITY] = np.bytes_(f"{kind} {__version__}".encode())
            for name, node in {"record": json_array(record), **tree}.items():
                _write(file, name, node, sink)
        sink.check()


def replace_record(path: Path, record: Mapping[str, Any]) -> None:
    """Replace an artifact's JSON record atomically, keeping its arrays."""
    with path.open("rb") as source, atomic_file(path) as raw:
        shutil.copyfileobj(source, raw)
        sink = _DeferredErrors(raw)
        with h5py.File(sink, "r+", libver="v108") as file:
            del file["record"]
            _write(file, "record", json_array(record), sink)
        sink.check()


def json_array(record: Mapping[str, Any]) -> Array:
    """Return a record's JSON as an array of UTF-8 bytes, since an artifact holds only numbers."""
    return np.frombuffer(json.dumps(record, allow_nan=False).encode(), dtype=np.uint8)


class _DeferredErrors:
    """A file wrapper that hides I/O errors from HDF5, which cannot close a file after a failed write.

    `check` raises the first error instead.
    """

    def __init__(self, raw: BinaryIO) -> None:
        self._raw = raw
        self._error: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._raw, name)

        def guarded(*arguments: Any) -> Any:
            try:
                return 0 if self._error else method(*arguments)
            except BaseException as error:  # Ctrl-C too
                self._error = error
                return 0

        return guarded

    def check(self) -> None:
        if self._error:
            raise self._error


def _write(parent: h5py.Group, name: str, node: Any, sink: _DeferredErrors) -> None:
    sink.check()
    node = node() if callable(node) else node
    if node is None:
        return
    if hasattr(node, "indptr"):
        node = {"data": node.data, "indices": node.indices, "indptr": node.indptr, "shape": np.array(node.shape)}
    elif isinstance(node, list | tuple):
        node = dict(enumerate(node))
    if isinstance(node, Mapping):
        group = parent.create_group(quote(name, safe=""))
        for key, child in node.items():
            _write(group, str(key), child, sink)
    else:
        _write_array(parent.id, quote(name, safe="").encode(), np.asarray(node, order="C"))


def _write_array(parent: h5py.h5g.GroupID, name: bytes, values: Array) -> None:
    """Write a dataset and its checksums through h5py's low-level API, which is faster for small arrays."""
    sums = checksums(values)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    kind = h5py.h5t.py_create(values.dtype, logical=True)
    space = h5py.h5s.create_simple(values.shape)
    dataset = h5py.h5d.create(parent, name, kind, space, dcpl=properties)
    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, values)
    h5py.h5a.create(dataset, _SUMS.encode(), h5py.h5t.STD_U32LE, h5py.h5s.create_simple(sums.shape)).write(sums)


def is_hdf5(path: Path) -> bool:
    """Return whether a path has the suffix of an HDF5 file, or the file has its signature."""
    try:
        with path.open("rb") as file:
            return path.suffix.lower() in (".h5", ".hdf5") or file.read(8) == _SIGNATURE
    except OSError:
        return path.suffix.lower() in (".h5", ".hdf5")


def _remedy(kind: str) -> str:
    command = f"run 'crom {_MAKERS[kind]}' again" if kind in _MAKERS else "rerun the stage that made it"
    return f"copy it again, or delete it and {command}"


def _header(attributes: h5py.AttributeManager) -> dict[str, Any]:
    """Return a file's format, format version, kind and crom version, from fixed-length attributes if it has them.

    Variable-length text lies in a heap with no checksum, and HDF5 may never return from reading a damaged one.
    """
    if _IDENTITY not in attributes:
        return dict(attributes)
    version = attributes["format_version"]
    if version > FORMAT_VERSION:
        return dict(attributes)
    kind, written_by = bytes(attributes[_IDENTITY]).decode().split()
    return {"format": "crom", "format_version": version, "kind": kind, "crom_version": written_by}


def _why_unreadable(path: Path) -> str:
    """Return why a file cannot be opened. HDF5's default driver gives the reason, and its stdio driver does not."""
    try:
        h5py.File(path, "r", locking=False).close()
    except PermissionError:
        return "cannot be read: permission denied"
    except (OSError, RuntimeError, ValueError) as error:
        if "truncated" in str(error):
            return "is cut short"
    return "is damaged or not an HDF5 file"


class _Dataset:
    """A reader of one dataset. h5py's own takes several times as long for a small one, and a model has hundreds."""

    def __init__(self, node: h5py.h5d.DatasetID) -> None:
        self._node = node
        self.shape = node.shape
        self.dtype = node.dtype
        self.rows = self.shape[0] if self.shape else 1
        self.nbytes = math.prod(self.shape) * self.dtype.itemsize

    def is_plain(self) -> bool:
        """Return whether the dataset is numeric, and all its data is stored in this file."""
        creation = self._node.get_create_plist()
        stored = self._node.get_storage_size()
        if self.dtype.kind not in "biuf" or creation.get_external_count():
            return False
        if stored == self.nbytes or creation.get_layout() != h5py.h5d.CHUNKED:
            return bool(stored == self.nbytes)
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(self.shape, creation.get_chunk(), strict=True))
        return bool(self._node.get_num_chunks() == chunks and self.nbytes <= _BEST_COMPRESSION * stored)

    def _read(self, start: int, stop: int) -> Array:
        stop = min(stop, self.rows)
        if stop - start < self.rows:
            return np.asarray(h5py.Dataset(self._node)[start:stop])
        values = np.empty(self.shape, self.dtype)
        self._node.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        return values

    def checked(self, rows: slice) -> Array:
        """Read some rows, verifying the checksums of the blocks that hold them."""
        start, stop, _ = rows.indices(self.rows)
        if not h5py.h5a.exists(self._node, _SUMS.encode()):  # as in format 1
            return self._read(start, stop)
        attribute = h5py.h5a.open(self._node, _SUMS.encode())
        sums = np.empty(attribute.shape, np.uint32)
        attribute.read(sums)
        size = block_rows(self.rows, len(sums))
        first = start // size
        last = -(-stop // size)
        values = self._read(first * size, last * size)
        if not np.array_equal(block_sums(np.atleast_1d(values), size, last - first), sums[first:last]):
            raise _ChecksumError
        return values[start - first * size : stop - first * size] if self.shape else values


class _ChecksumError(ValueError):
    pass


class Group:
    """A group of an open artifact. Any damage met in reading it is raised as an InputError."""

    def __init__(self, group: h5py.Group, path: Path, kind: str) -> None:
        self._group = group
        self.path = path
        self.kind = kind
        self._inner: dict[str, Group] = {}

    def __contains__(self, name: str) -> bool:
        with self._as_damage(name):
            return quote(name, safe="") in self._group

    def names(self) -> list[str]:
        with self._as_damage("its list"):
            return [unquote(name) for name in self._group]

    @contextmanager
    def _as_damage(self, name: str) -> Iterator[None]:
        try:
            yield
        except (KeyError, OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
            fault = "does not match its checksum" if isinstance(error, _ChecksumError) else "cannot be read"
            raise InputError(
                f"{self.path} is damaged: '{name}' in {self._group.name} {fault}; {_remedy(self.kind)}"
            ) from None

    @contextmanager
    def reading(self, name: str) -> Iterator[Any]:
        """Yield the member `name`, and report any failure to interpret it as damage to the file."""
        with self._as_damage(name):
            key = quote(name, safe="").encode()
            if self._group.id.links.get_info(key).type != h5py.h5l.TYPE_HARD:
                raise KeyError(key)
            node = h5py.h5o.open(self._group.id, key)
            yield h5py.Group(node) if isinstance(node, h5py.h5g.GroupID) else _Dataset(node)

    def group(self, *names: str) -> "Group":
        if names[0] not in self._inner:
            with self.reading(names[0]) as node:
                self._inner[names[0]] = Group(node, self.path, self.kind)
        inner = self._inner[names[0]]
        return inner.group(*names[1:]) if names[1:] else inner

    def array(self, name: str, rows: slice = slice(None)) -> Array:
        with self.reading(name) as dataset:
            if not dataset.is_plain():
                raise ValueError(name)
            return np.asarray(dataset.checked(rows))

    def verify(self, depth: int = 0) -> None:
        """Verify the checksums of every dataset below this group, reading a part at a time."""
        for name in self.names():
            with self.reading(name) as node:
                if isinstance(node, h5py.Group) and depth < _DEEPEST:
                    self.group(name).verify(depth + 1)
                    continue
                rows = node.rows
                step = block_rows(rows, 1 + node.nbytes // _BYTES_AT_ONCE)
            for start in range(0, rows, step):
                self.array(name, slice(start, start + step))

    def shape(self, name: str) -> tuple[int, ...]:
        with self.reading(name) as dataset:
            return tuple(dataset.shape)

    def arrays(self) -> dict[str, Array]:
        return {name: self.array(name) for name in self.names()}

    def sparse(self, name: str) -> Any:
        from scipy.sparse import csr_array

        parts = self.group(name).arrays()
        with self.reading(name):
            matrix = csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=tuple(parts["shape"]))
            matrix.check_format()
            return matrix


class TreeFile(Group):
    """An artifact opened for reading, which must be of one of `kinds` if any are given.

    It stays readable even if its path is replaced meanwhile.
    """

    def __init__(self, path: Path, *kinds: str) -> None:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
        try:
            # HDF5 shares a file among all who open it with one driver in a process, and they must then agree on locks.
            # The stdio driver keeps this handle apart from a caller's own.
            self._file = h5py.File(path, "r", driver="stdio", locking=False)
            header = _header(self._file.attrs)
        except (OSError, RuntimeError, KeyError, TypeError, ValueError):
            fault = _why_unreadable(path)
            raise InputError(f"{path} {fault}; {_remedy(kinds[0] if len(kinds) == 1 else '')}") from None
        super().__init__(self._file, path, str(header.get("kind")))
        version = header.get("format_version")
        if str(header.get("format")) != "crom" or not isinstance(version, np.integer):
            raise InputError(f"{path} is an HDF5 file, but crom did not write it; name a crom artifact")
        self.format_version = int(version)
        self.crom_version = str(header.get("crom_version"))
        if self.format_version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, from crom {self.crom_version}, and this crom reads up to "
                f"version {FORMAT_VERSION}; upgrade crom"
            )
        if kinds and self.kind not in kinds:
            raise InputError(f"{path} holds '{self.kind}', but this needs '{' or '.join(kinds)}'")

    def record_text(self) -> bytes:
        return self.array("record").tobytes()

    def close(self) -> None:
        self._file.close()
